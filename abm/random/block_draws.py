"""Random numbers for a whole block, made in lanes. They have single precision in any run."""

from llvmlite import ir
from numba import types
from numba.core import cgutils

from abm.compiler import lanes, vector_math
from abm.compiler.lanes import INTEGERS, WIDTH, WORDS, Lanes
from abm.compiler.loops import Arguments, loop

# SplitMix64's step, and the factors of its hash.
STRIDE = 0x9E3779B97F4A7C15
FACTORS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
#: Normal numbers are made this many at a time.
PAIRED = 2 * WIDTH


def _mixed(z: Lanes) -> Lanes:
    z = (z ^ (z >> 30)) * FACTORS[0]
    z = (z ^ (z >> 27)) * FACTORS[1]
    return z ^ (z >> 31)


def _rotated(words: Lanes, bits: int) -> Lanes:
    return (words << bits) | (words >> (64 - bits))


def _xoshiro(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, list[Lanes]]:
    """The output and the next state of xoshiro256+ (Blackman and Vigna 2021).

    Only its three lowest bits are weak, and they are dropped or are a number's last.
    """
    output = a + d
    c, d = c ^ a, d ^ b
    return output, [a ^ d, b ^ c, c ^ (b << 17), _rotated(d, 45)]


def _open_unit(words: Lanes) -> Lanes:
    """31 bits of each half word as a number strictly between 0 and 1. Small ones keep every bit."""
    whole = (words.view(INTEGERS) >> 1).as_floats()
    return whole.times_plus(2.0**-31, 2.0**-32).at_most(1 - 2.0**-24)


@loop(types.uint64)
def fill_uniform(call: Arguments) -> ir.Value:
    """`fill_uniform(n, register, stream)` seeds from a SplitMix64 stream, and returns its end."""
    builder, (register, (_, stream)) = call.builder, call.others
    steps = [step * STRIDE % 2**64 for step in range(1, 4 * WORDS.count + 1)]
    start, state = lanes.spread(builder, stream, WORDS.count), []
    for word in range(4):
        seeds = _mixed(start + Lanes(builder, ir.Constant(WORDS, steps[word::4])))
        state.append(cgutils.alloca_once_value(builder, seeds.value))
    with call.places() as place:
        output, following = _xoshiro(*(Lanes(builder, builder.load(word)) for word in state))
        _open_unit(output).in_precision(call.reals).store(call.pointer(*register), place)
        for word, value in zip(state, following, strict=True):
            builder.store(value.value, word)
    return builder.add(stream, stream.type(steps[-1]))


@loop(types.none)
def make_normal(call: Arguments) -> ir.Value:
    """`make_normal(n, register)` turns pairs of uniform numbers into normal ones, by Box–Muller."""
    builder, pointer = call.builder, call.pointer(*call.others[0])

    def load(place: ir.Value) -> Lanes:
        return call.read(*call.others[0], place).in_precision(lanes.FLOATS)

    def store(numbers: Lanes, place: ir.Value) -> None:
        numbers.in_precision(call.reals).store(pointer, place)

    with call.places(PAIRED) as place:  # two short loops overlap better than one long one
        store((-2 * vector_math.log_of_normal_number(load(place))).sqrt(), place)
    with call.places(PAIRED) as place:
        partner = builder.add(place, place.type(WIDTH))
        radius = load(place)
        x, y = vector_math.point_on_circle(load(partner))
        store(radius * x, place)
        store(radius * y, partner)
    return call.context.get_dummy_value()
