from wmbridge_tools import build
from wmbridge_tools.shrink import shrink

BASE = """
class Base:
    def __init__(self):
        self._first, self._second = 1, 2

    def _hook(self):
        return 0

    def total(self):
        return self._first + self._second + self._hook()
"""
CHILD = """
class Child(Base):
    def __init__(self):
        super().__init__()
        self._another, self._yet_another = 40, 500

    def _hook(self):
        return self._another + self._yet_another
"""


def run(*sources):
    namespace = {}
    for source in shrink({str(number): source for number, source in enumerate(sources)}).values():
        exec(source, namespace)
    return namespace


def test_a_subclass_in_another_module_overrides_and_clashes_with_nothing():
    assert run(BASE, CHILD)["Child"]().total() == 543


def test_unrelated_modules_share_their_short_names():
    assert shrink({"a": "_one = 1", "b": "_other = 2"}) == {"a": "_a = 1\n", "b": "_a = 2\n"}


def test_names_reached_through_text_or_from_outside_stay():
    source = """
class Handler:
    _a, _named, _outside, _on_ping, _shown, _plain = 1, 2, 3, 4, 5, 6

    def values(self, other):
        return getattr(self, "_named"), other._outside, getattr(self, "_on_" + "ping"), f"{self._shown}", self._plain
"""
    handler = run(source)["Handler"]()
    assert handler.values(handler) == (2, 3, 4, "5", 6)
    assert not hasattr(handler, "_plain")


def test_parameters_get_short_names_unless_someone_names_them():
    source = """
width = 7
def area(width=width, height=2, *, scale=1):
    a = "ä" * width
    return (lambda height: len(a) * height * scale)(height + 1), [width for width in "x"]
result = area(scale=10)
"""
    namespace = run(source)
    assert namespace["result"] == (210, ["x"])
    assert namespace["area"].__code__.co_varnames[:3] == ("b", "c", "scale")


def test_the_firmware_keeps_its_line_numbers_and_loses_its_typing_imports():
    sources = {name: path.read_text("utf-8") for name, path in build.sources().items() if name.startswith("wmbridge/")}
    for name, text in shrink(sources).items():
        assert "TYPE_CHECKING" not in text and "wmbridge.interfaces" not in text, name
        before, after = (
            [number for number, line in enumerate(lines.splitlines()) if "return " in line]
            for lines in (sources[name], text)
        )
        assert before == after
