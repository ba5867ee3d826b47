"""Make the pictures of the README and the tutorial from the phantom, in the real viewer.

xvfb-run -a -s "-screen 0 1600x1000x24" python scripts/make_pictures.py
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

ROOT = Path(__file__).resolve().parent.parent
os.environ["NAPARI_CONFIG"] = ""  # neither read nor write the user's settings
sys.path.insert(0, str(ROOT / "tests"))

from gui.panel_tools import canvas, choose, click, drag, pixel_of, settle, turn_to, type_into  # noqa: E402
from qtpy.QtGui import QImage  # noqa: E402
from qtpy.QtWidgets import QApplication  # noqa: E402

import napari_maxtree as mt  # noqa: E402
from napari_maxtree.widgets.base.viewer_parts import camera  # noqa: E402
from napari_maxtree.widgets.launcher import open_viewer  # noqa: E402


class Studio:
    def __init__(self) -> None:
        self.viewer, self.panel = open_viewer([])
        self.window = self.viewer.window._qt_window
        self.window.setGeometry(0, 0, 1280, 720)
        settle(self.panel)
        camera(self.viewer).angles = 0, 20, 8
        self.panel.workbench.pages.widgets["View"].fit.click()
        camera(self.viewer).zoom *= 1.3
        self.shoot()
        self.panel.image.value.events.data()  # build again: the first time includes loading the kernels
        settle(self.panel)

    def shoot(self, whole: bool = False) -> Image.Image:
        """The window, or only the canvas and the panel."""
        settle(self.panel)
        for _ in range(8):  # until the thumbnails have caught up
            time.sleep(0.05)
            QApplication.processEvents()
        grabbed = self.window.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
        size = grabbed.width(), grabbed.height()
        picture = Image.frombytes("RGBA", size, grabbed.constBits().asstring(grabbed.sizeInBytes()))
        view = self.window.centralWidget()
        corner = view.mapTo(self.window, view.rect().topLeft())
        box = corner.x(), corner.y(), size[0], corner.y() + view.height()
        return picture.convert("RGB").crop(None if whole else box)

    def save(self, name: str, whole: bool = False) -> None:
        self.shoot(whole).save(ROOT / "assets" / name, optimize=True)

    def animate(self) -> None:
        frames = []
        for threshold in np.geomspace(0.26, 2, 14):
            self.panel.threshold.value = float(f"{threshold:.2g}")
            frame = self.shoot()
            frames.append(
                frame.resize((frame.width * 4 // 5, frame.height * 4 // 5), Image.Resampling.LANCZOS)
            )
        palette = frames[0].quantize(255, Image.Quantize.MEDIANCUT)
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        durations = [1200, *[140] * (len(rest) - 1), 2200]
        first.save(ROOT / "assets/slider.gif", save_all=True, append_images=rest, duration=durations, loop=0)

    def click_brightest(self) -> None:
        result = self.panel.workbench.outputs.layers()["filtered"]
        voxel = np.unravel_index(np.argmax(settle(self.panel)), result.data.shape)
        drag(canvas(self.viewer), pixel_of(self.viewer, result, voxel))

    def click_a_rod(self) -> None:
        """The brightest voxel with no vessel in front of it or behind it."""
        result, vessels = (
            self.panel.workbench.outputs.layers()["filtered"],
            self.viewer.layers["true vessels"].data,
        )
        apart = np.where(ndimage.binary_dilation(vessels.any(axis=0), iterations=3), 0, settle(self.panel))
        drag(
            canvas(self.viewer), pixel_of(self.viewer, result, np.unravel_index(apart.argmax(), apart.shape))
        )


def draw_a_path() -> None:
    """Along a made vessel that bends, narrows by half, and has a side branch."""
    z, y, x = np.indices((44, 80, 200))
    axis = 40 + 14 * np.sin(x / 30)
    lumen = np.hypot(z - 21.6, y - axis) <= 7 - 3.5 * np.exp(-(((x - 120) / 7) ** 2))
    lumen |= (np.hypot(z - 21.6, x - 50) <= 4.5) & (y < axis)
    scan = ndimage.gaussian_filter(lumen * 1.0, 1) + np.random.default_rng(0).normal(0, 0.06, lumen.shape)
    network = mt.analyse(mt.Volume(scan, 0.5, "mm"), mt.Recipe.from_dict({"mask": {"level": 0.5}})).network
    network.path((22, 45, 10), (22, 40, 190)).save(ROOT / "assets/path.png")


def follow_the_tutorial() -> Studio:
    (ROOT / "assets").mkdir(exist_ok=True)
    studio = Studio()
    panel = studio.panel
    studio.animate()
    studio.save("screenshot.png", whole=True)

    click(panel.workbench.pages.widgets["Suggest"].tiles[1])
    settle(panel)
    click(panel.workbench.footer.undo)

    click(turn_to(panel, "View").side_by_side)
    studio.save("tutorial-compare.png")
    click(panel.workbench.pages.widgets["View"].side_by_side)

    studio.click_brightest()
    studio.save("tutorial-pick.png")
    panel.workbench.session.shows_planes = True
    studio.shoot()
    turn_to(panel, "Look")
    panel.workbench.session.pick = None
    studio.save("planes.png")
    panel.workbench.session.shows_planes = False
    camera(studio.viewer).angles = 0, 0, 0
    type_into(panel.threshold, "0.5")
    settle(panel)
    studio.click_a_rod()
    settle(panel)
    click(panel.workbench.pages.widgets["Marks"].inspector.remove)

    choose(panel.workbench.header.task, "round")
    settle(panel)
    click(turn_to(panel, "Objects").find)
    studio.save("tutorial-count.png", whole=True)
    return studio


if __name__ == "__main__":
    draw_a_path()
    follow_the_tutorial().viewer.close()
