import base64
import io
import json
import zlib
from pathlib import Path

import pytest
import zxingcpp
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mpcm_app.export import qr
from mpcm_app.jobs import solving
from mpcm_app.jobs.limits import Limits
from mpcm_app.jobs.visit import Visit
from mpcm_app.state import links
from mpcm_app.state.page_state import PageState
from mpcm_app.state.workspace import FIELDS, Workspace
from mpcm_app.views.address import Address
from mpcm_app.views.share import ShareDialog
from mpcm_core import ModelError, example_names, load_model
from tests.app.hostile import hostile_model, measured_model

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"
PAGE = "https://mpcm.example.org/lab/"
LEFT = Workspace(load_model("left"), "left").values()


def sealed(content, version=1):
    """A payload with a good checksum, written from the description in docs/sharing.md."""
    data = content if isinstance(content, bytes) else json.dumps(content).encode()
    body = base64.urlsafe_b64encode(zlib.compress(data, wbits=-15)).decode().rstrip("=")
    return f"{version}.{body}.{zlib.crc32(f'{version}.{body}'.encode()):08x}"


def document(**changes):
    return json.loads(links.to_file(LEFT))["workspace"] | changes


def test_the_link_and_the_files_of_format_1_still_open():
    expected = {
        "method": "hybrid", "nodes": 60, "correction": "per_interaction", "dt": 0.05,
        "tolerance": 1e-3, "agents": 5000, "bins": 40, "tau": 0.01, "threshold": 200, "runs": 2,
        "seed": 2**53 + 1, "t_end": 3, "compare_runs": 5, "log": True, "cumulative": True,
        "hidden": ("inline",), "subsystem": "typed", "interaction": 1, "tab": "heat",
        "view": "compare", "time": 1.5, "playing": False, "speed": 2,
    }  # fmt: skip
    linked = links.unpack((FORMAT_1 / "link.txt").read_text().partition("#")[2])
    assert links.from_file((FORMAT_1 / "work.mpcm.json").read_bytes()) == linked
    assert {name: linked[name] for name in expected} == expected

    model, sent = load_model(FORMAT_1 / "model.toml"), linked["model"]
    assert [initial.mass for initial in model.initials] == pytest.approx(
        [0.5, 0.4, 0.3, 1, 0], 1e-5
    )
    for part in ("title", "description", "parameters", "interactions", "run", "names"):
        assert getattr(sent, part) == getattr(model, part)
    assert sent.subsystems[2:] == model.subsystems[2:]
    # The file's samples are fitted anew, and the link's density stays as it was stored.
    stored = json.loads((FORMAT_1 / "work.mpcm.json").read_bytes())["workspace"]["model"]["@model"]
    points, table = stored["subsystem"][0]["initial"], sent.subsystems[0].initial
    assert (list(table.states), list(table.densities)) == (points["states"], points["densities"])
    assert model.initials[0].quantiles(0.75) == pytest.approx(4, abs=0.1)


def test_a_link_keeps_its_model_when_its_example_has_changed():
    sent = links.unpack((FORMAT_1 / "wealth-link.txt").read_text())
    workspace, today = Workspace(load_model("left")), load_model("wealth")
    links.restore(workspace, sent, {"wealth": today})
    assert (workspace.example, workspace.model.values) == ("wealth", {"saving": 0.3})
    assert (workspace.model.domains, workspace.model.names) == (((0, 8),), today.names)
    assert workspace.model.interactions[0].rate == "x + y < 8"
    workspace.reset()
    assert workspace.model == today


@given(
    gamma=st.floats(0, 1),
    seed=st.integers(0, 2**62),
    time=st.floats(0, 20),
    tau=st.floats(1e-9, 1),
    hidden=st.lists(st.sampled_from(hostile_model().names)),
)
def test_links_and_files_give_back_every_field_exactly(gamma, **settings):
    values = Workspace(hostile_model().with_parameters(gamma=gamma), **settings).values()
    assert links.unpack(links.pack(values)) == values
    assert links.from_file(links.to_file(values)) == values


def test_defaults_are_written_down_and_missing_fields_take_them():
    assert list(document()) == list(FIELDS)
    older = {"model": document()["model"], "example": "left"}
    assert links.unpack(sealed(older)) == LEFT


def test_every_cut_and_every_changed_character_is_noticed():
    payload = links.pack(LEFT)
    for index, letter in enumerate(payload):
        other = "0" if letter != "0" else "a"
        for damaged in (payload[:index], payload[:index] + other + payload[index + 1 :]):
            with pytest.raises(ModelError, match="Copy the whole link again"):
                links.unpack(damaged)


def test_a_link_survives_mail():
    payload = links.pack(LEFT)
    wrapped = f"{payload[:30]}%0A {payload[30:]})."
    assert links.unpack(wrapped) == LEFT


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        ("2.anything at all", "format 2, and this release reads up to format 1"),
        (sealed(document(flavour=3)), '"flavour", which this release does not know'),
        (sealed(document(nodes=float("nan"))), "finite number"),
        (sealed(document(seed=None)), "The seed"),
        (sealed(document(model="left")), "not a model"),
        (sealed([]), "no model"),
        (sealed(b"\xff{"), "not readable"),
        (sealed(b"[" * 100_000), "not readable"),
        (sealed(document(hidden=[document()["model"]] * 20)), "more than a workspace can"),
        (sealed(b" " * (links.MAX_STATE_BYTES + 1)), "limit of 16 MB"),
        ("1." + "A" * links.MAX_LINK_LENGTH, "the limit is 32,000"),
    ],
    ids=lambda value: value[:16],
)
def test_a_bad_link_is_refused_with_its_cause(payload, message):
    with pytest.raises(ModelError, match=message):
        links.unpack(payload)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("@model"), inner),
    max_leaves=3,
)


@given(st.sampled_from(FIELDS), JSON)
def test_any_value_in_any_field_is_taken_whole_or_refused_clearly(field, value):
    try:
        values = links.unpack(sealed(document(**{field: value})))
    except ModelError:
        return
    assert links.unpack(links.pack(values)) == values


@pytest.mark.parametrize("key", ["samples", "table"])
def test_a_link_never_opens_a_path(key):
    sent = document()
    sent["model"]["@model"]["subsystem"][0]["initial"] = {key: str(FORMAT_1 / "curve.csv")}
    with pytest.raises(ModelError, match="names a data file"):
        links.unpack(sealed(sent))
    with pytest.raises(ModelError, match="table of keys"):
        links.unpack(sealed(document(model={"@model": str(FORMAT_1 / "model.toml")})))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows_opens(encoding):
    values = Workspace(hostile_model()).values()
    text = links.to_file(values).decode().replace("\n", "\r\n")
    assert links.from_file(text.encode(encoding)) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LEFT["model"].to_toml().encode(), "opens in the Model view"),
        (b'{"cells": []}', "not saved from Share"),
        (links.to_file(LEFT)[:200], "not valid JSON at line"),
        (b'{"mpcm": "workspace", "format": 2, "other": 1}', "format 2"),
        (b'{"mpcm": "workspace", "format": "1"}', "must be a number"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(content, message):
    with pytest.raises(ModelError, match=message):
        links.from_file(content)


def test_reset_leads_to_the_links_example_if_this_server_has_it():
    workspace, left = Workspace(load_model("right"), "right", log=True), LEFT["model"]
    sent = LEFT | {"model": left.with_parameters(gamma=0.7)}
    links.restore(workspace, sent, {"left": left})
    assert workspace.values() == sent
    workspace.reset()
    assert workspace.model == left
    links.restore(workspace, sent, {})
    assert (workspace.example, workspace.origin) == ("", sent["model"])


def arrive(payload, visit):
    address, states = Address(visit), []
    address.wait(lambda workspace: states.append(PageState.start(visit, workspace)))
    address._input("link", payload)
    visit.step()
    return address, states[0]


def test_thirty_visitors_to_a_link_ask_for_one_shared_solve_and_no_other(monkeypatch):
    solves, submit = [], Visit.submit

    def recording(visit, work, *args, **options):
        if work is solving.stream:
            solves.append((args, options["shared"]))
        return submit(visit, work, *args, **options)

    monkeypatch.setattr(Visit, "submit", recording)
    payload = links.pack(Workspace(hostile_model()).values())
    for _ in range(30):
        arrive(payload, Visit.local())
    [((request, _), shared)] = set(solves)
    assert (len(solves), shared, request.model) == (30, True, hostile_model())


def test_a_link_is_held_to_the_servers_limits_and_keeps_its_work():
    _, state = arrive(links.pack(LEFT | {"nodes": 200}), Visit.local(Limits(nodes=150)))
    assert "--max-nodes" in str(state.solver.problem)
    assert (state.workspace.nodes, state.solver.result) == (200, None)


def test_a_file_past_the_upload_limit_changes_nothing():
    state = PageState.start(Visit.local(Limits(upload=1)))
    dialog = ShareDialog(state)
    content = base64.b64encode(links.to_file(LEFT | {"nodes": 50}) + b" " * 2**20).decode()
    dialog._input("open", {"name": "big.json", "size": 10, "content": content})
    assert "--max-upload" in dialog.problem
    assert state.workspace.nodes == 100


@pytest.mark.parametrize("name", example_names())
def test_every_example_has_a_qr_code_that_reads_as_its_link(name):
    values = Workspace(load_model(name), name).values()
    shared = qr.share(PAGE, values)
    assert zxingcpp.read_barcode(Image.open(io.BytesIO(shared.code))).text == shared.link
    assert links.unpack(shared.link.partition("#")[2]) == values


def test_larger_work_loses_its_qr_code_and_then_its_link():
    long, huge = (qr.share(PAGE, Workspace(measured_model(n)).values()) for n in (400, 4000))
    assert (long.code, len(long.link) > qr.QR_CAPACITY) == (None, True)
    assert (huge.link, huge.length > links.MAX_LINK_LENGTH) == (None, True)


def test_the_longest_link_that_is_given_a_qr_code_fits_one(monkeypatch):
    monkeypatch.setattr(links, "address", lambda page, payload: "x" * qr.QR_CAPACITY)
    assert qr.share(PAGE, LEFT).modules == 177
