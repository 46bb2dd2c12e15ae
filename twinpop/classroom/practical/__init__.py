"""The practical: a worksheet, its answer key and an explorer."""
