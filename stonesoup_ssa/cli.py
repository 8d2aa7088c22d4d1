"""The command line. Each command calls one public function, imported only when it runs."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

import stonesoup_ssa

from .errors import InputError, PluginError

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
_Stage = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A component for this stage, as NAME or NAME:setting=value."),
]
_Weather = Annotated[
    str | None, typer.Option(metavar="FILE", help="CelesTrak's space-weather file, for recent dates.")
]
_Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Observations, in any known format.")]
_Sites = Annotated[str, typer.Option(metavar="FILE", help="The site list.")]
_Catalogue = Annotated[
    list[str] | None,
    typer.Option(
        "--catalogue",
        "--catalog",
        metavar="FILE",
        help="TLE, OMM, OEM, SP3, Starlink ephemerides or an earlier tracks.csv. May be repeated.",
    ),
]
_Skip = Annotated[bool, typer.Option("--skip-broken-lines", help="List broken observation lines and go on.")]
_Forces = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A plugin's force, as NAME or NAME:setting=value. May be repeated."),
]
_Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def _show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def _plain_messages() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            yield
        except (InputError, PluginError) as error:
            print(f"error: {error}", file=sys.stderr)
            raise typer.Exit(2) from None


def _named(folder: str) -> str:
    """An unset shell variable must not send the output to the working folder."""
    if not folder:
        raise typer.BadParameter("it is empty; name a folder, or . for this one")
    return folder


def _show_version(asked: bool) -> None:
    if asked:
        print(stonesoup_ssa.__version__)
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find and track objects in Earth orbit."""


@_app.command("track")
def _track(
    files: _Files,
    sites: _Sites,
    out: Annotated[str, typer.Option(metavar="DIR", callback=_named, help="The folder for the result.")],
    catalogue: _Catalogue = None,
    tracker: Annotated[
        str | None, typer.Option(metavar="NAME", help="mht by default, or another that `list` shows.")
    ] = None,
    catalogue_error_scale: Annotated[
        float, typer.Option(metavar="FACTOR", help="Multiplies the errors assumed for element sets.")
    ] = 1.0,
    skip_broken_lines: _Skip = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers share the work.")
    ] = None,
    force: _Forces = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. By default, one for each core.")
    ] = None,
    linker: _Stage = None,
    associator: _Stage = None,
    finder: _Stage = None,
    fitter: _Stage = None,
    correlator: _Stage = None,
    attributor: _Stage = None,
    stitcher: _Stage = None,
    calibrator: _Stage = None,
    reference: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="SP3 or OEM orbits of calibration satellites. May be repeated."),
    ] = None,
    detector: _Stage = None,
    relinker: _Stage = None,
    break_up_finder: _Stage = None,
    assessor: _Stage = None,
    space_weather: _Weather = None,
    quiet: _Quiet = False,
) -> None:
    """Find which object each observation is, and fit the orbits."""
    with _plain_messages():
        result = stonesoup_ssa.track(
            files,
            sites=sites,
            catalogue=catalogue,
            tracker=tracker,
            out=out,
            catalogue_error_scale=catalogue_error_scale,
            skip_broken_lines=skip_broken_lines,
            forces=force or (),
            workers=workers,
            linker=linker,
            associator=associator,
            finder=finder,
            fitter=fitter,
            correlator=correlator,
            attributor=attributor,
            stitcher=stitcher,
            calibrator=calibrator,
            reference=reference,
            detector=detector,
            relinker=relinker,
            break_up_finder=break_up_finder,
            assessor=assessor,
            space_weather=space_weather,
            scheduler=scheduler,
            progress=not quiet,
        )
    print(result)
    print(f"The result is in {out}")


@_app.command("fit")
def _fit(
    files: _Files,
    sites: _Sites,
    out: Annotated[str, typer.Option(metavar="DIR", callback=_named, help="The folder for the result.")],
    catalogue: _Catalogue = None,
    space_weather: _Weather = None,
    force: _Forces = None,
    fitter: _Stage = None,
    skip_broken_lines: _Skip = False,
    quiet: _Quiet = False,
) -> None:
    """Fit orbits to observations that say which object each is."""
    with _plain_messages():
        result = stonesoup_ssa.fit(
            files,
            sites=sites,
            catalogue=catalogue,
            out=out,
            space_weather=space_weather,
            forces=force or (),
            fitter=fitter,
            skip_broken_lines=skip_broken_lines,
            progress=not quiet,
        )
    print(result)
    print(f"The result is in {out}")


@_app.command("predict")
def _predict(
    tracks: Annotated[str, typer.Argument(metavar="TRACKS", help="The tracks.csv of `track` or `fit`.")],
    hours: Annotated[float, typer.Option(metavar="H", help="How far to predict.")],
    out: Annotated[str, typer.Option(metavar="DIR", callback=_named, help="The folder for the result.")],
    step: Annotated[
        float, typer.Option(metavar="SECONDS", help="Between the rows of predicted.csv.")
    ] = 600.0,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="In UTC. By default, each track's own epoch.")
    ] = None,
    sites: Annotated[str | None, typer.Option(metavar="FILE", help="A site list, to get passes.csv.")] = None,
    min_elevation: Annotated[
        float, typer.Option(metavar="DEGREES", help="The elevation at which a pass begins and ends.")
    ] = 10.0,
    oem: Annotated[bool, typer.Option(help="Write an OEM file for each object.")] = True,
    space_weather: Annotated[
        str | None, typer.Option(metavar="FILE", help="CelesTrak's space-weather file.")
    ] = None,
    force: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A plugin's force, as it was given to `track`. May be repeated."),
    ] = None,
    quiet: _Quiet = False,
) -> None:
    """Predict each object's orbit, its uncertainty and its passes."""
    with _plain_messages():
        counts = stonesoup_ssa.predict(
            tracks,
            hours=hours,
            out=out,
            step=step,
            start=start,
            sites=sites,
            min_elevation_deg=min_elevation,
            ephemerides=oem,
            space_weather=space_weather,
            forces=force or (),
            progress=not quiet,
        )["counts"]
    passes = f", with {counts['passes']:,} passes above {min_elevation:g} degrees" if sites else ""
    print(f"{counts['tracks']:,} objects are predicted for {hours:g} hours{passes}")
    print(f"The result is in {out}")


@_app.command("run")
def _run(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario that `list` shows.")],
    out: Annotated[str, typer.Option(metavar="DIR", callback=_named, help="The folder for the result.")],
    tracker: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="One of the scenario's trackers, or a registered one. May be repeated."
        ),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="Monte Carlo runs; each scenario has a default.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Seeds the whole study.")] = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; by default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers do the runs.")
    ] = None,
    quiet: _Quiet = False,
) -> None:
    """Compare trackers on a scenario, over many seeds."""
    with _plain_messages():
        result = stonesoup_ssa.run(
            scenario,
            trackers=tracker,
            runs=runs,
            seed=seed,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=not quiet,
        )
    print(result)
    print(f"The result is in {out}")


@_app.command("list")
def _list() -> None:
    """List what the installed plugins offer."""
    with _plain_messages():
        print(stonesoup_ssa.default_registry())


@_app.command("demo")
def _demo(
    out: Annotated[
        str, typer.Option(metavar="DIR", callback=_named, help="The folder for the files.")
    ] = "ssa-demo",
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="Seeds the simulation.")] = 0,
    quiet: _Quiet = False,
) -> None:
    """Simulate a small survey, write it as files, track it, and predict the next day's passes."""
    start = time.perf_counter()
    with _plain_messages():
        print(stonesoup_ssa.demo(out, seed=seed, progress=not quiet))
    print(f"That took {time.perf_counter() - start:.0f} s. The survey's files are in {out}.")
    print(f"Open {out}/result/report.html in a browser.")


def main() -> None:
    """Run the command line."""
    _app(prog_name="stonesoup-ssa")
