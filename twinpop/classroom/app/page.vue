<template>
  <div></div>
</template>

<script>
module.exports = {
  mounted() {
    this.page = twinpop.startApp(this.$el, (message) => this.act(message));
    this.show();
  },
  watch: {
    setup() { this.show(); },
    state() { this.show(); },
    picture() { this.show(); },
    download(file) { this.page.receive(file); },
  },
  methods: {
    show() {
      if (this.page && this.setup && this.state) this.page.show(this.setup, this.state, this.picture);
    },
  },
};
</script>
