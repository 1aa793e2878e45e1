"""The flags that say how `reconstruct` and `calibrate` read a photo: those of `io.exposures.PhotoOptions`."""

import argparse
from pathlib import Path


def add_photo_arguments(parser: argparse.ArgumentParser, needed: bool = True) -> None:
    parser.add_argument(
        "photos",
        nargs="+" if needed else "*",
        type=Path,
        metavar="PHOTO",
        help="camera RAW, PNG, TIFF, EXR, JPEG, HEIC, .npy, .npz, .mat or .pt",
    )
    add = parser.add_argument_group("reading a photo").add_argument
    add(
        "--corners",
        type=float,
        nargs=8,
        metavar=("X1", "Y1", "X2", "Y2", "X3", "Y3", "X4", "Y4"),
        help="the wall's top left, top right, bottom right and bottom left, in pixels from the photo's top left "
        "(default: the whole frame)",
    )
    add("--average", action="store_true", help="take all the photos and their frames as exposures of one scene")
    add(
        "--dark", action="append", type=Path, metavar="FILE", help="a dark frame to subtract; repeat to average several"
    )
    add("--bottom-row-first", action="store_true", help="for files that hold the bottom row first, as the paper's do")
    add("--key", metavar="NAME", help="which array, in a file that holds several")
    add("--frame", type=int, metavar="N", help="which frame of a stack or a video, from 0")
    add("--encoding", choices=("srgb", "linear"), help="default: what the file says; else sRGB for 8 bits, or linear")
    add("--gamma", type=float, metavar="G", help="raise the decoded light to this power: see calibrate --tone-curve")
