"""`help` on a public name must tell all of it. The examples themselves run as doctests."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

import bandlq
from bandlq.fleet import Change, Fleet
from bandlq_controller.drivers.device import Channel, Device, DeviceSpec
from bandlq_model.problem.file import BY_NAME, KEYS
from bandlq_model.problem.solver_settings import LyapunovOptions, NewtonOptions
from bandlq_plant_sim.experiment import Trace
from tests.support.paths import ROOT

MODULES = bandlq, bandlq.models, bandlq.paper, bandlq.watch
DRIVER_INTERFACE = Channel, Device, DeviceSpec  # an example of these would need hardware
BUILT_BY_USERS = bandlq.Mesh, bandlq.Plant, bandlq.Problem
SECTIONS = "Parameters", "Attributes", "Returns", "Raises", "Warns", "Notes", "Examples"
KEYWORDS = {
    bandlq.lyap: LyapunovOptions.__annotations__,
    bandlq.lqr: NewtonOptions.__annotations__,
    bandlq.paper.inexact_newton: NewtonOptions.__annotations__,
    bandlq.Problem: NewtonOptions.__annotations__,
    bandlq.load_plant: {*KEYS["model"], *BY_NAME, "actuators", "sensors"} - {"file"},
}

EXPORTED = [getattr(module, name) for module in MODULES for name in module.__all__]
PUBLIC = list(dict.fromkeys([*EXPORTED, Fleet, Change, Trace, *DRIVER_INTERFACE]))
CLASSES = [each for each in PUBLIC if inspect.isclass(each)]
METHODS = [
    method
    for each in CLASSES
    for name, method in inspect.getmembers(each, inspect.isroutine)
    if not name.startswith("_") and inspect.isfunction(getattr(method, "__func__", method))
]
FUNCTIONS = [each for each in PUBLIC if not inspect.isclass(each)] + METHODS


def for_each(things):
    return pytest.mark.parametrize("thing", things, ids=lambda thing: thing.__qualname__)


def docstring(thing):
    """Its own, where `inspect.getdoc` would settle for that of a base class."""
    return inspect.cleandoc(thing.__doc__ or "")


def sections(thing):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring(thing), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(thing, section):
    """The names that head an entry of the section, and have some text below them."""
    heads = re.findall(r"^(\S.*)\n {4}\S", sections(thing).get(section, ""), re.M)
    return [name.strip("* ") for head in heads for name in head.partition(" : ")[0].split(",")]


def attributes(cls):
    names = {
        name for name, value in vars(cls).items() if type(value) in (property, cached_property)
    }
    if dataclasses.is_dataclass(cls):
        names.update(field.name for field in dataclasses.fields(cls))
    elif code := getattr(cls.__init__, "__code__", None):
        names.update(re.findall(r"\bself\.(\w+)(?=.* = )", inspect.getsource(code)))
    return {name for name in names if not name.startswith("_")}


@for_each(PUBLIC + METHODS)
def test_it_starts_with_a_sentence_of_one_line(thing):
    assert re.match(r".+\.(\n\n|$)", docstring(thing))


@for_each(PUBLIC + METHODS)
def test_its_sections_are_the_usual_ones_in_order(thing):
    found = list(sections(thing))
    assert found == [name for name in SECTIONS if name in found]


@for_each([*FUNCTIONS, *BUILT_BY_USERS])
def test_it_describes_exactly_the_parameters_of_its_signature(thing):
    parameters = [name for name in inspect.signature(thing).parameters if name != "self"]
    assert described(thing, "Parameters") == parameters


@for_each([*FUNCTIONS, *BUILT_BY_USERS])
def test_it_names_every_key_that_its_keywords_accept(thing):
    parameters = inspect.signature(thing).parameters.values()
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        entry = sections(thing)["Parameters"].partition("\n**")[2]
        assert [key for key in KEYWORDS[thing] if f"`{key}`" not in entry] == []


@for_each(FUNCTIONS)
def test_it_says_what_it_returns_if_anything(thing):
    returns = inspect.signature(thing).return_annotation not in (None, "None")
    assert bool(described(thing, "Returns")) == returns


@for_each(CLASSES)
def test_it_describes_exactly_its_public_attributes(thing):
    assert sorted(described(thing, "Attributes")) == sorted(attributes(thing))


@for_each([*(each for each in PUBLIC if each not in DRIVER_INTERFACE), bandlq.Design.retarget])
def test_it_has_an_example_that_the_tests_run(thing, pytestconfig):
    examples = doctest.DocTestParser().get_examples(sections(thing).get("Examples", ""))
    assert any(example.want for example in examples)
    assert not any(example.options.get(doctest.SKIP) for example in examples)
    home = Path(inspect.getfile(inspect.unwrap(thing))).resolve().relative_to(ROOT.resolve())
    assert home.parts[0] in pytestconfig.getini("testpaths")
