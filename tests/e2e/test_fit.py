import pytest
from playwright.sync_api import expect

from mpcm_core import Model
from tests.app.views.test_fit import INCOMES, csv, incomes
from tests.e2e.dashboard import Dashboard
from tests.e2e.test_layout import serious_faults


def tab(page, name):
    return page.get_by_role("navigation").get_by_role("button", name=name)


def test_the_outbreak_follows_a_drag_and_is_fitted_by_keyboard(page, server):
    dashboard = Dashboard(page, server.url)
    tab(page, "Fit").press("Enter")
    page.get_by_role("button", name="Influenza").press("Enter")
    height, curve = page.locator(".fit-height"), page.locator(".fit-model")
    expect(height).to_contain_text("−89.70")
    expect(page.locator("[name=start]")).to_be_focused()

    before = curve.get_attribute("d")
    assert dashboard.grab("contagion")(0.32) == 1.6
    expect(height).to_contain_text("−77.9")  # while the slider is still held
    assert curve.get_attribute("d") != before
    page.mouse.up()

    page.locator("[name=start]").press("Enter")
    expect(page.get_by_role("table", name="Estimates")).to_contain_text("1.616 to 1.725")
    expect(page.locator("[name=start]")).to_be_focused()
    assert serious_faults(page) == []
    with page.expect_download() as download:
        dashboard.button("Download Model").press("Enter")
    fitted = Model.from_toml(download.value.path().read_bytes())
    assert fitted.values["recovery"] == pytest.approx(0.443, abs=1e-3)
    dashboard.button("Open in Explore").press("Enter")
    expect(tab(page, "Explore")).to_have_attribute("aria-current", "page")
    box = page.get_by_role("complementary").get_by_role("spinbutton", name="recovery")
    assert float(box.input_value()) == pytest.approx(fitted.values["recovery"])


def test_a_panel_is_uploaded_on_a_phone_and_asked_for_again_after_a_reload(new_page, server):
    def file(name, content):
        return {"name": name, "mimeType": "text/plain", "buffer": content}

    page = new_page(viewport={"width": 320, "height": 700}, color_scheme="dark")
    dashboard, panel = Dashboard(page, server.url), file("panel.csv", csv(incomes()))
    tab(page, "Model").click()
    page.get_by_label("Open file").set_input_files(file("model.toml", INCOMES.to_toml().encode()))
    expect(page.get_by_text('Opened "model.toml"')).to_be_visible()
    tab(page, "Fit").click()
    page.get_by_label("Choose a data file").set_input_files(panel)
    dashboard.choose("Start from", "yes")
    expect(page.get_by_role("dialog").get_by_role("status")).to_contain_text("initial density")
    assert serious_faults(page) == []
    dashboard.button("Use these data").click()
    page.locator("[name=start]").click()
    expect(page.get_by_text("Held out")).to_be_visible()
    expect(page.get_by_role("img", name="people, 2019")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert serious_faults(page) == []

    fitted = page.locator(".fit-height b").text_content()
    page.wait_for_timeout(1000)  # for the address to follow
    page.reload()
    page.get_by_label("Choose panel.csv").set_input_files(panel)
    expect(page.locator(".fit-height")).to_contain_text(fitted[:-2])
