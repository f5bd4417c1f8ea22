import pytest

from mpxr._compiled.arrays import Floats, Singles
from mpxr._compiled.jit import caller, implements


def test_a_callee_of_the_wrong_signature_is_refused():
    @caller
    def call_fill(address: int, values: Floats) -> None: ...

    def fill(values: Singles) -> None: ...

    with pytest.raises(TypeError, match=r"fill is annotated .*float32.* but must be .*float64"):
        implements(call_fill)(fill)
