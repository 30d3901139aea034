"""Places in the Model view, in a real browser."""

from playwright.sync_api import expect

from tests.app.state.editor.test_places import squares
from tests.e2e.test_editor import Editor
from tests.e2e.test_layout import serious_faults


def test_a_map_gets_a_ferry_and_travel_on_a_phone(new_page, server):
    page = new_page(viewport={"width": 320, "height": 700}, color_scheme="dark")
    editor = Editor(page, server.url)
    editor.blank()
    file = {"name": "wards.geojson", "mimeType": "text/plain", "buffer": squares(3)}
    editor.row("Places from a file").get_by_label("Map").set_input_files(file)
    editor.pick("Named by", "code")
    expect(editor.row("The uploaded file")).to_contain_text('named by "code"')
    assert serious_faults(page) == []
    editor.button("Use this map").press("Enter")
    editor.button("Add link").press("Enter")
    expect(page.get_by_label("From, link 1")).to_be_focused()
    page.get_by_label("To, link 1").fill("W2")
    page.keyboard.press("Tab")
    editor.write("W1, place value 1", "5")
    editor.add("interaction", 1)
    editor.pick("Ends up in, interaction 1", "A linked place")
    editor.write("Preference for a place, interaction 1", "police - 1")
    expect(editor.row("Interaction 1").get_by_role("alert")).to_contain_text('In "W0"')
    assert serious_faults(page) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    editor.write("Preference for a place, interaction 1", "police")
    model = editor.download()
    assert model.places.network.matrix.toarray().tolist() == [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    assert (model.places.values["police"], model.interactions[0].preference) == (
        (0, 5, 2),
        "police",
    )


def test_a_formula_in_a_box_for_a_number_is_seen_whole(page, server):
    editor = Editor(page, server.url)
    editor.blank()
    for label in ("Mass, subsystem 1", "Domain to, subsystem 1"):
        editor.write(label, "1 + 2 * 0.25")
        assert page.get_by_label(label).evaluate("(box) => box.scrollWidth <= box.clientWidth")
