"""Video files, through PyAV: frames in, one at a time, and frames out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from softshadow.errors import InputError
from softshadow.io.colour import from_code_points
from softshadow.io.footage import DEFAULT_RATE, Frame
from softshadow.io.formats.stored import LOSSY_WHITE, Stored, as_picture, check_pixels

# FFmpeg also reads playlists, which name other files and hosts.
_CONTAINERS = "mov,matroska,avi,mpegts,mpeg,asf,mxf,yuv4mpegpipe,ogg,flv"
_AVERAGING = Interpolation.AREA | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
_SLACK = 2.5  # frames by which a whole file may end before its header says
_CUT = "is cut off or damaged"
_space = cache(from_code_points)  # each keeps a table of its curve


class Video:
    """Each iteration decodes the file anew. After one, `shortfall` says why it ended early, if it did."""

    def __init__(self, path: str | Path) -> None:
        self.path, self.shortfall, self._scaler = Path(path), "", VideoReformatter()
        with self._opened() as (_, stream):
            self.rate = stream.average_rate or stream.guessed_rate or DEFAULT_RATE
            self.promised = stream.frames or None
            """How many frames the header says that it has."""

    def __iter__(self) -> Iterator[Frame]:
        count, self.shortfall = 0, ""
        with self._opened() as (container, stream):
            for count, frame in enumerate(self._decoded(container, stream), start=1):
                if count == 1:
                    turns = round(frame.rotation / 90)  # a phone stores its sensor's rows, and how it was held
                size = (frame.width, frame.height) if turns % 2 else (frame.height, frame.width)
                is_deep = frame.format.components[0].bits > 8
                yield Frame(
                    f"{self.path}, frame {count - 1}", size, is_deep, partial(self._stored, frame, turns, is_deep)
                )
        if not count:
            raise InputError(f"{self.path}: {self.shortfall or 'is empty'}, and has no whole frame")
        if self.shortfall:
            self.shortfall += f": {count:,} frame{'s' * (count > 1)} could be read"

    def _stored(self, frame: av.VideoFrame, turns: int, is_deep: bool, size: tuple[int, int]) -> Stored:
        """Upright and averaged down to `size`. Its 16 bits keep what the averaging gains."""
        rows, columns = size[::-1] if turns % 2 else size
        small = self._scaler.reformat(frame, columns, rows, "rgb48le", interpolation=_AVERAGING, threads=1)
        space = _space(frame.color_primaries or 2, frame.color_trc or 2)
        stored = as_picture(np.rot90(small.to_ndarray(), turns)[None], space, LOSSY_WHITE << 8, is_stated=True)
        return stored if is_deep else replace(stored, gain=1 / 257)  # read as linear, it then matches an 8-bit still

    def _decoded(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
        end = 0.0
        try:
            for packet in container.demux():  # the sound too, since the stated duration covers it
                if (start := packet.dts if packet.pts is None else packet.pts) is not None and packet.time_base:
                    end = max(end, float((start + (packet.duration or 0)) * packet.time_base))
                if packet.stream is stream and packet.size:
                    yield from self._whole(stream, packet)
        except av.FFmpegError:
            self.shortfall = _CUT
        yield from self._whole(stream, None)
        stated = (container.duration or 0) / av.time_base
        if container.format.name == "avi":  # FFmpeg shortens the duration to suit a cut file
            stated = float(stream.frames / self.rate)
        if end < stated - _SLACK / self.rate:
            self.shortfall = f"is cut off at {end:.1f} of its {stated:.1f} s"

    def _whole(self, stream: av.VideoStream, packet: av.Packet | None) -> list[av.VideoFrame]:
        """A packet's frames, or with None those that the decoder still holds, but for any that are damaged."""
        try:
            frames = None if packet is not None and packet.is_corrupt else stream.codec_context.decode(packet)
        except av.FFmpegError:
            frames = None
        if frames is None or any(frame.is_corrupt for frame in frames):
            self.shortfall = _CUT
        return [frame for frame in frames or () if not frame.is_corrupt]

    @contextmanager
    def _opened(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: {'no such file' if error.errno == 2 else error.strerror}") from None
        with file:
            try:
                container = av.open(file, "r", options={"format_whitelist": _CONTAINERS}, metadata_errors="ignore")
            except (av.FFmpegError, OSError):
                file.seek(0)
                raise InputError(f"{self.path}: {_why_unreadable(file.read(8))}") from None
            with container:
                stream: Any = container.streams.best("video")
                if stream is None or stream.codec_context is None:
                    raise InputError(f"{self.path}: has no pictures, or none in a codec that FFmpeg can decode")
                try:
                    check_pixels(stream.height, stream.width)
                except InputError as error:
                    raise InputError(f"{self.path}: {error}") from None
                yield container, stream


def _why_unreadable(start: bytes) -> str:
    if start[4:] == b"ftyp":
        return (
            "is cut off before its index, without which no frame of an MP4 or MOV file can be read. "
            "Matroska (.mkv) and fragmented MP4 survive a cut"
        )
    return "is not a video that can be read" if start else "is empty"


@contextmanager
def writing_video(
    path: Path, rate: Fraction, size: tuple[int, int], preset: str = "ultrafast"
) -> Iterator[Callable[[np.ndarray], None]]:
    """Give a function that adds an sRGB uint8 frame to an MP4 file that browsers play. Both sides must be even."""
    with path.open("w+b") as file, av.open(file, "w", format="mp4") as container:
        stream: Any = container.add_stream("h264", rate, {"preset": preset, "crf": "18"})
        stream.height, stream.width, stream.pix_fmt = *size, "yuv420p"
        codec, scaler = stream.codec_context, VideoReformatter()
        codec.color_primaries, codec.color_trc, codec.colorspace, codec.color_range = 1, 13, 1, ColorRange.MPEG

        def add(picture: np.ndarray) -> None:
            frame = av.VideoFrame.from_ndarray(picture, "rgb24")
            colours: dict[str, Any] = {"dst_colorspace": Colorspace.ITU709, "dst_color_range": ColorRange.MPEG}
            container.mux(stream.encode(scaler.reformat(frame, format="yuv420p", threads=1, **colours)))

        yield add
        container.mux(stream.encode())
