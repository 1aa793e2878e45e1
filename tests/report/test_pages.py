import io
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest
from PIL import Image

from softshadow import save_evaluation, save_reconstruction
from softshadow.geometry.mesh import NOTHING

EYE = "view => view.layout.scene.camera.eye"

pytestmark = pytest.mark.slow


def drawn(page, within):
    page.locator(within).scroll_into_view_if_needed()
    page.locator(f"{within} .view:not(.drawn)").first.wait_for(state="detached")
    return page.locator(f"{within} .view")


def pixels(element):
    return np.asarray(Image.open(io.BytesIO(element.screenshot())).convert("RGB")).astype(int)


def assert_corners(screenshot, *colours):
    """The colours lie at the top left, the top right and the bottom left."""
    patches = [np.argwhere((abs(screenshot - 255 * np.array(colour)) < 20).all(axis=-1)) for colour in colours]
    assert min(map(len, patches)) > 2000
    first, right, below = (patch.mean(axis=0) for patch in patches)
    assert right[1] - first[1] > 3 * abs(right[0] - first[0])
    assert below[0] - first[0] > 3 * abs(below[1] - first[1])


def test_a_reconstruction_in_a_browser(visit, result, odd_name, tmp_path):
    with visit(save_reconstruction(result, tmp_path, odd_name, truth=[result.occluder, result.emitter])) as page:
        text = page.inner_text("body")
        assert page.inner_text("h1") == odd_name
        assert text.count(odd_name) == 4  # the title, the warning, the note and the setting
        assert page.locator(".injected").count() == 0
        assert all(part in text for part in ("400 ± 21 mm", "100 mm", "1.23%", "32 left out", version("torch")))

        scene = drawn(page, "#scene .stage")
        page.get_by_role("button", name="Facing the emitter").click()
        assert_corners(pixels(scene), (1, 0, 0), (0, 1, 0), (0, 0, 1))
        page.get_by_role("button", name="Facing the wall").click()
        assert_corners(pixels(scene), (1, 1, 0), (0, 1, 1), (1, 0, 1))

        assert page.inner_text("#truth .scores tbody tr").split()[4] == "1.00"  # the outline's IoU
        true, recovered = (pixels(view) for view in drawn(page, "#truth .row").all())
        assert (np.ptp(recovered, axis=-1) > 80).mean() > 0.05 > (np.ptp(true, axis=-1) > 80).mean()

        samples = drawn(page, "#samples .stage")
        page.get_by_role("button", name="misfit 2.20%").click()
        assert samples.evaluate("view => view.data.map(trace => trace.visible)") == [False, True]


def test_an_evaluation_in_a_browser(visit, evaluation, odd_name, tmp_path):
    with visit(save_evaluation(evaluation, tmp_path)) as page:
        headings = [f"{case} · @box · {odd_name}" for case in ("Best case2", "Median case3", "Worst case1")]
        assert page.locator("h3").all_inner_texts() == headings
        assert page.locator(".injected").count() == 0
        assert page.inner_text(".warning") == "Warning: poor fit, in 2 of 5 cases."
        assert page.inner_text(".scores tbody tr").split() == ["result", "0.0300", "±", "0.0071", "-0.25", "±", "0.00"]

        truth, estimate = drawn(page, "#best").all()
        before = estimate.evaluate(EYE)
        truth.drag_to(truth, source_position={"x": 40, "y": 70}, target_position={"x": 110, "y": 70}, steps=3)
        assert estimate.evaluate(EYE) != pytest.approx(before, abs=0.05)
        shown = pixels(estimate)
        assert (shown[..., 2] - shown[..., 0] > 50).sum() > 50


def test_a_page_says_so_when_no_occluder_was_found(result, tmp_path):
    nothing = {"occluder": NOTHING, "points": None, "uncertainty": {}, "alternatives": []}
    empty = replace(result, method="voxel", emitter=0 * result.emitter, **nothing)
    page = save_reconstruction(empty, tmp_path, truth=result.occluder).read_text()
    assert "No occluder was found" in page
    assert "Alternative samples" not in page


def test_a_reconstruction_and_its_rig_show_themselves_in_jupyter(result, odd_name):
    from IPython.core.formatters import HTMLFormatter

    shown = HTMLFormatter()(result)
    assert shown.count("data:image/png") == 4 and "Misfit 1.23%" in shown
    assert "About =1+1 &lt;/script&gt;" in shown and odd_name not in shown
    assert "casts no shadow on the wall" in HTMLFormatter()(result.rig)
