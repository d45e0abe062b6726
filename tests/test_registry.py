import sys
from importlib.metadata import EntryPoint, distributions, entry_points

import pytest

import dynmpe
from dynmpe.core.registry import Registry, registry

KERNEL = """
import dynmpe

class Push(dynmpe.Kernel):
    speed: float = 1.0

    def drift(self, history, action):
        return self.speed

@dynmpe.hookimpl
def dynmpe_kernels():
    return {"push": Push}
"""
HOOK = "import dynmpe\n@dynmpe.hookimpl\ndef {}:\n    return {}\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out distributions as pip would, and return the registry that finds them."""
    modules = []

    def install(**sources):
        for name, source in sources.items():
            modules.append(f"plugin_{name}")
            (tmp_path / f"plugin_{name}.py").write_text(source)
            info = tmp_path / f"{name}-1.2.dist-info"
            info.mkdir()
            (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
            # The same entry-point name in all: pluggy alone would skip every one but the first.
            (info / "entry_points.txt").write_text(f"[dynmpe]\nplugin = plugin_{name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        found = sorted(distributions(path=[str(tmp_path)]), key=lambda dist: dist.name)
        return Registry(point for dist in found for point in dist.entry_points)

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def test_a_plugin_is_listed_with_its_owner_and_built_from_text_options(install):
    found = install(good=KERNEL)
    owner = found.find("kernel", "push").owner
    assert (owner.distribution, owner.version, found.failures) == ("good", "1.2", [])
    assert found.create("kernel", "push", {"speed": "2.5"}).speed == 2.5
    with pytest.raises(dynmpe.OptionError, match=r"unknown option 'sped'.*speed"):
        found.create("kernel", "push", {"sped": 1})


def test_an_installed_plugin_and_the_built_ins_arrive_the_same_way(install):
    install(good=KERNEL)
    fresh = registry.__wrapped__()
    assert fresh.find("kernel", "push").owner.distribution == "good"
    for kind, name in [("kernel", "shift"), ("simulator", "pricing")]:
        assert fresh.find(kind, name).owner.distribution == "dynmpe"


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import a_missing_package", "a_missing_package"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit('no licence')", "no licence"),
        (HOOK.format("dynmpe_kernals()", "{}"), "dynmpe_kernals"),
        (HOOK.format("dynmpe_kernels(config)", "{}"), "config"),
        ("def dynmpe_kernels():\n    return {}", "@dynmpe.hookimpl"),
        (HOOK.format("dynmpe_kernels()", "1 / 0"), "ZeroDivisionError"),
        (HOOK.format("dynmpe_kernels()", "[dict]"), "must return a dict"),
        (HOOK.format("dynmpe_kernels()", "{'k': 3}"), "'k' must be a class or a function"),
        (HOOK.format("dynmpe_kernels()", "{'k': dict}"), "lacks backward, forward, perturb"),
        (HOOK.format("dynmpe_learners()", "{'l': dict}"), "lacks fit_outcome or fit_weight"),
        (HOOK.format("dynmpe_simulators()", "{'s': dict}"), "lacks simulate"),
    ],
)
def test_a_broken_plugin_is_reported_by_name_and_stops_nothing_else(install, source, reason):
    found = install(bad=source, good=KERNEL)
    [failure] = found.failures
    assert failure.owner.distribution == "bad"
    assert reason in failure.reason
    assert found.create("kernel", "push").speed == 1
    with pytest.raises(dynmpe.OptionError, match=r"bad 1\.2.*did not load"):
        found.create("kernel", "k")


def test_a_broken_entry_leaves_its_plugins_other_entries(install):
    found = install(mixed=KERNEL.replace('{"push": Push}', '{"odd": dict, "push": Push}'))
    assert ([entry.name for entry in found.entries], len(found.failures)) == (["push"], 1)


def test_a_function_that_makes_the_wrong_thing_is_named_when_used(install):
    found = install(maker=HOOK.format("dynmpe_simulators()", "{'s': lambda size=1: size}"))
    with pytest.raises(dynmpe.PluginError, match=r"'s' of maker 1\.2.*lacks simulate"):
        found.create("simulator", "s")
    with pytest.raises(dynmpe.OptionError, match="colour"):
        found.create("simulator", "s", {"colour": 1})


def test_a_name_claimed_twice_is_an_error_only_when_used(install):
    found = install(one=KERNEL, two=KERNEL, three=KERNEL.replace('"push"', '"pull"'))
    assert not found.failures
    assert found.resolve("kernel", "pull").speed == 1
    with pytest.raises(dynmpe.PluginError, match=r"'push' is claimed by one 1\.2.* and two 1\.2"):
        found.resolve("kernel", "push")


def test_an_unknown_name_lists_the_known_ones(install):
    found = install(one=KERNEL, two=KERNEL.replace('"push"', '"tilt"'))
    with pytest.raises(dynmpe.OptionError, match=r"kernels: push, tilt\. Did you mean 'push'"):
        found.resolve("kernel", "Pushh")


def test_objects_and_classes_need_no_packaging(install):
    class Mine(dynmpe.Kernel):
        pass

    found, kernel = install(), Mine()
    assert found.resolve("kernel", kernel) is kernel
    assert isinstance(found.resolve("kernel", Mine), Mine)
    with pytest.raises(dynmpe.PluginError, match="not a simulator: it lacks simulate"):
        found.resolve("simulator", kernel)


def test_an_adapter_wraps_what_it_knows_and_is_named_when_it_fails(install):
    wrap = "type('Wrapped', (), {'fit_outcome': print})() if candidate > 0 else None"
    found = install(adapter=HOOK.format("dynmpe_adapt_learner(candidate)", wrap))
    assert type(found.resolve("learner", 1)).__name__ == "Wrapped"
    with pytest.raises(dynmpe.PluginError, match="is not a learner"):
        found.resolve("learner", -1)
    with pytest.raises(dynmpe.PluginError, match=r"adapter 1\.2.*failed on list"):
        found.resolve("learner", [])


ADAPTER = """
import dynmpe

class Wrapped:
    by = __name__
    def fit_outcome(self, rows): ...

@dynmpe.hookimpl({})
def dynmpe_adapt_learner(candidate):
    return Wrapped() if hasattr(candidate, "special") else None
"""


class Plain:
    def fit(self, X, y): ...
    def predict(self, X): ...


class Special(Plain):
    special = True


@pytest.mark.parametrize("marks", ["", "trylast=True"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_plugins_adapter_comes_before_the_built_in_one(install, marks, order):
    install(mine=ADAPTER.format(marks))
    found = Registry(sorted(entry_points(group="dynmpe"), key=lambda point: point.name)[::order])
    assert found.resolve("learner", Special()).by == "plugin_mine"
    assert type(found.resolve("learner", Plain())).__name__ == "Scikit"


def test_an_adapter_listed_under_two_names_is_not_its_own_rival(install):
    install(mine=ADAPTER.format(""))
    points = [EntryPoint(name, "plugin_mine", "dynmpe") for name in "ab"]
    assert Registry(points).resolve("learner", Special()).by == "plugin_mine"


def test_a_model_claimed_twice_is_an_error_unless_a_mark_orders_the_claims(install):
    found = install(a=ADAPTER.format("trylast=True"), b=ADAPTER.format(""))
    assert found.resolve("learner", Special()).by == "plugin_b"
    with pytest.raises(dynmpe.PluginError, match=r"claimed by b 1\.2.* and c 1\.2"):
        install(c=ADAPTER.format("")).resolve("learner", Special())
    found = install(d=ADAPTER.format("tryfirst=True"))
    assert found.resolve("learner", Special()).by == "plugin_d"
