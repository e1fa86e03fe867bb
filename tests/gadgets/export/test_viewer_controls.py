"""The viewer under a wheel, a trackpad, fingers and keys."""

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys

from tests.support.browser import ALT, CTRL, LAPTOP, SHIFT, TABLET, numbers
from tests.support.exam import stored

SCREENS = pytest.mark.parametrize("screen", [LAPTOP, TABLET])


def pixel_width(viewer):
    return viewer.on_screen(17, 12)[0] - viewer.on_screen(16, 12)[0]


def window(viewer):
    return viewer.run("return state.windows.mean")


@SCREENS
def test_scrolling_steps_by_distance_and_a_notch_is_one_slice(opened, exam, screen):
    viewer = opened(exam, screen)
    scale = 1 + (screen is TABLET)  # the emulated screen counts its events in dots
    viewer.wheel(8 * scale, times=10)
    assert viewer.place["slice"] == 3
    viewer.wheel(8 * scale, times=16)
    assert viewer.place["slice"] == 1
    for notch, expected in ((-53, 2), (-100, 3), (-120, 4), (-120, 5), (360, 2)):
        viewer.wheel(notch * scale)
        assert viewer.place["slice"] == expected
    viewer.wheel(-55 * scale, times=7)  # a brisk stroke
    assert viewer.place["slice"] == 6
    viewer.wheel(120 * scale, times=4)
    viewer.wheel(100 * scale, modifiers=SHIFT)
    viewer.wheel(3, right=40 * scale, times=3)
    assert viewer.place == {"slice": 2, "contrast": 2, "repetition": 0}


def test_a_pinch_on_a_trackpad_zooms_by_distance_about_the_pointer(opened, exam):
    viewer = opened(exam)
    width, at = pixel_width(viewer), viewer.on_screen(8, 5)
    viewer.wheel(-7, times=10, modifiers=CTRL, pixel=(8, 5))
    assert pixel_width(viewer) == pytest.approx(np.exp(0.7) * width, rel=0.01) and viewer.place["slice"] == 3
    assert viewer.on_screen(8, 5) == pytest.approx(at, abs=1.5)
    viewer.point((8, 5), (11, 6), button="right")
    assert viewer.on_screen(5, 4) == pytest.approx(at, abs=2)
    viewer.screenshot("wheel")


@SCREENS
@pytest.mark.parametrize("tool", ["window", "circle", "scroll"])
def test_a_pinch_zooms_about_the_fingers_and_changes_nothing_else(opened, exam, screen, tool):
    viewer = opened(exam, screen)
    viewer.draw("box", (20, 15), (24, 19))
    viewer[f"{tool}-tool"].click()
    before, width = [window(viewer), viewer.text("command"), viewer.place], pixel_width(viewer)
    x, y = viewer.on_screen(10, 8)
    first = [[(x - 60, y - 40)], [(x - 40, y)]]  # one finger lands early, and slides
    pinch = [[(x - 40, y), (x + 40, y)], [(x - 60, y), (x + 60, y)], [(x - 60, y + 30), (x + 100, y + 30)]]
    viewer.touch(*first, *pinch)
    assert pixel_width(viewer) == pytest.approx(2 * width, rel=0.01)
    assert viewer.on_screen(10, 8) == pytest.approx([x + 20, y + 30], abs=1.5)
    assert [window(viewer), viewer.text("command"), viewer.place] == before


def test_a_finger_scrolls_reads_and_draws_on_a_tablet(opened, exam):
    viewer = opened(exam, TABLET)
    x, y = viewer.on_screen(16, 12)
    viewer.touch([(x, y)], [(x + 3, y - 30)], [(x + 5, y - 52)])
    viewer.touch([(x, y)], [(x + 30, y + 4)])
    assert viewer.place == {"slice": 5, "contrast": 1, "repetition": 0}
    viewer.touch([viewer.on_screen(9, 6)])
    assert viewer.text("place") == "At the cross: x 9, y 6"
    viewer.tap("#circle-tool")
    viewer.touch([viewer.on_screen(10, 12)], [viewer.on_screen(13, 12)])
    viewer.touch([viewer.on_screen(10, 12)], [viewer.on_screen(12, 14)])
    assert viewer.text("command").endswith("--circle A=12,14,3.5,5") and viewer.is_in_view(".region .estimate")
    for control in ("#circle-tool", "#overlay", "#regions-tab", ".region .delete"):
        _, top, _, bottom = viewer.box(control)
        assert bottom - top >= 40
    viewer.screenshot("touch")


@SCREENS
def test_the_keys_alone_choose_a_pixel_pan_and_draw(opened, exam, screen):
    viewer = opened(exam, screen)
    viewer.press("ArrowUp", "ArrowRight")
    assert viewer.place == {"slice": 4, "contrast": 1, "repetition": 0}
    viewer.press("ArrowLeft", "ArrowLeft", "ArrowDown", modifiers=SHIFT)
    assert viewer.text("place") == "At the cross: x 14, y 13"
    at, width = viewer.on_screen(14, 13), pixel_width(viewer)
    viewer.press("+", "+", "d", "s")
    assert pixel_width(viewer) == pytest.approx(2 * width) and viewer.on_screen(14, 13) == pytest.approx(
        np.subtract(at, 40)
    )
    viewer.press("0", "Enter", "ArrowRight", "ArrowRight", "Enter")
    viewer.press(*["ArrowUp"] * 8, modifiers=SHIFT)
    viewer.press("b", "Enter", "ArrowLeft", "ArrowLeft", "ArrowDown", "Enter", "Enter", "ArrowUp", "Escape")
    assert viewer.text("command").endswith("--circle A=14,13,2.5,4 --box B=12,5,14,6,4 --difference A B")
    viewer.press("n")
    viewer.press("ArrowRight", "ArrowRight", "ArrowLeft", modifiers=SHIFT)
    viewer.press("Enter", "ArrowRight", "Enter", "n", "n")
    viewer.screenshot(f"keys_{screen[0]}")
    viewer.press("Delete")
    assert viewer.text("command").endswith(".h5 --circle A=15,13,3.5,4")
    viewer.press("z", "z", modifiers=CTRL)
    assert "--circle A=15,13,2.5,4 --box B=12,5,14,6,4" in viewer.text("command")
    viewer.press("z", modifiers=CTRL)
    viewer.press("Escape", "Delete")  # the cross lies in the box
    assert viewer.text("command").endswith(".h5 --circle A=14,13,2.5,4")


def test_the_view_follows_the_cross_and_tab_reaches_the_controls(opened, exam):
    viewer = opened(exam)
    viewer.press(*"++++++")
    viewer.press(*["ArrowRight"] * 12, modifiers=SHIFT)
    left, _, right, _ = viewer.box("#view")
    assert left < viewer.on_screen(28, 12)[0] < right
    viewer.press("Tab", "ArrowRight")
    assert viewer.browser.switch_to.active_element == viewer["slice"] and viewer.place["slice"] == 2
    viewer.press("?")
    assert viewer["help"].is_displayed()
    viewer.screenshot("help")


def test_the_browser_keeps_its_own_keys(opened, exam):
    viewer = opened(exam)
    viewer.run(
        "window.taken = []; addEventListener('keydown', (e) => (taken.push(e.defaultPrevented), e.preventDefault()))"
    )
    viewer.press("ArrowLeft", "ArrowUp", modifiers=ALT)
    viewer.press("+", "s", modifiers=CTRL)
    assert viewer.place["slice"] == 3
    viewer.press("ArrowUp")
    assert viewer.run("return taken") == [False] * 4 + [True]


def test_the_grey_follows_the_window_which_never_closes(opened, exam):
    def check():
        low, high = window(viewer)
        grey = 255 * (stored(exam, 1, slice=3, contrast=0, repetition=0)[0, 12, 12] - low) / (high - low)
        assert 5 < grey < 250 and viewer.colour(12, 12) == pytest.approx([grey] * 3, abs=1.5)
        return (low + high) / 2, high - low

    viewer = opened(exam)
    viewer["display-tab"].click()
    viewer["smooth"].click()
    first = check()
    viewer.point((10, 10), (14, 11))
    assert all(np.greater(dragged := check(), first))
    viewer.press("l", "k")
    assert all(np.greater(pressed := check(), dragged))
    viewer["window"].send_keys(Keys.UP)  # in a window of a few thousandths
    assert pressed[1] < check()[1] < 1.25 * pressed[1] < 0.02
    assert numbers(viewer["window"].get_attribute("value")) == pytest.approx([check()[1]], rel=0.01)
    viewer["window"].send_keys(Keys.CONTROL, "a", Keys.NULL, "0\n")
    closed = np.ptp(window(viewer))
    viewer.point((5, 10), (25, 10))
    assert np.ptp(window(viewer)) > 3 * closed > 0
    viewer["reset"].click()
    assert check() == first
