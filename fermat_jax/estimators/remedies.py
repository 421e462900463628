"""The remedies that a table gets before its fit, in their order.

``tables.remedies`` finds what is wrong. Here the user's settings say whether to mend it, and the
method says how: one that cannot adjust for a covariate takes another way, or warns.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import cast

import numpy as np

from .._runtime.checks import check_flag, counted, joined, listed, warn
from ..tables import Table
from ..tables.adjust.design import is_affordable
from ..tables.order import canonical_order
from ..tables.remedies import copies, counts, jumps, labels, parts, seasons, serial
from ..tables.remedies.done import AS_THEY_ARE, noted, with_covariates
from ..tables.remedies.glance import Glance
from ..tables.roles import Selection
from ..tables.series import RUN, clock_of_codes, places_in_time, with_clock
from ..tables.totals import numeric_columns, unlogged
from .settings import Settings

_AS_COUNTS = "To fit the values as they are, pass library_size=False."
# Groups are adjusted for while their indicators have at most so many cells.
_MOST_INDICATORS = 2**25
# With fewer independent samples than this, hardly any link can be told from chance.
_FEW_SAMPLES = 20


def with_depth_found(settings: Settings, selection: Selection) -> Selection:
    """Keep ``counts`` if they have a depth, or else take out the dominant parts of proportions."""
    table, offered = selection.table, selection.counts
    if offered is not None:
        if settings.can_adjust and (scaling := counts.find_scaling(offered)) is not None:
            restored = scaling.undone(offered)
            if counts.has_depth(restored):
                table = restored if offered is table else scaling.undone(table)
                done = "The values were scaled counts, and were turned back into counts."
                return _with_depth(selection._replace(table=noted(table, done)), restored)
        offered = unlogged(offered) or offered
    selection = selection._replace(counts=None)
    if len(dominant := parts.dominant_parts(table, numeric_columns(table))):
        return _given_parts(settings, selection, dominant)
    if offered is None or not counts.has_depth(offered):
        return selection
    if not settings.can_adjust:
        _warn_of_unadjusted("The values are counts with a depth")
        return selection
    return _with_depth(selection, offered)


def _with_depth(selection: Selection, found: Table) -> Selection:
    """Keep the counts, unless a covariate is their depth. An estimate beside it only adds noise."""
    covariates = selection.table.covariates
    if covariates is not None and not counts.is_depth_left(found, covariates):
        return selection._replace(counts=None)
    done = "Most columns are counts that grow with a row's depth, which was adjusted for."
    return selection._replace(table=noted(selection.table, done, _AS_COUNTS), counts=found)


def _given_parts(settings: Settings, selection: Selection, dominant: np.ndarray) -> Selection:
    """Leave out the parts that dominate proportions, and adjust for what they leave the others."""
    table = selection.table
    names = [table.names[k] for k in dominant]
    fact = f"The rows are proportions, dominated by {listed(names)}"
    if not settings.can_adjust or selection.pinned.intersection(names):
        _warn_of_unadjusted(fact)
        return selection
    others = table.take_columns(np.setdiff1d(numeric_columns(table), dominant))
    done = f"{fact}. That was left out, and the others were adjusted for their total."
    mended = selection._replace(table=noted(table, done, _AS_COUNTS)).without(names)
    return mended._replace(counts=parts.as_large_counts(others))


def _warn_of_unadjusted(fact: str) -> None:
    warn(
        f"{fact}, so unrelated columns will get edges. This fit cannot adjust for that, as KITE "
        "does with its defaults."
    )


def with_runs_found(settings: Settings, selection: Selection) -> Selection:
    """Take a column whose labels hold separate series as the runs, unless the user named them."""
    table = selection.table
    if table.clock is not None or _takes_rows_as_they_are(settings):
        return selection
    found = labels.find_runs(table, selection.labels, selection.pinned)
    if found is None:
        return selection
    name, codes = found
    done = f"{name!r} holds separate series, so no step was taken from one to the next."
    table = noted(replace(table, clock=clock_of_codes(codes)), done, AS_THEY_ARE)
    return selection._replace(table=table).without([name])


def with_rows_mended(settings: Settings, selection: Selection) -> Selection:
    """Leave out the rows that are no samples, adjust for what groups the rest, and judge those."""
    takes_as_they_are = _takes_rows_as_they_are(settings)
    if not takes_as_they_are:
        selection = _without_repeats(settings, selection)
        if not settings.lags:
            selection = _given_labels(settings, selection)
    if settings.can_adjust and selection.table.covariates is not None:
        selection = _given_jumps(selection)
    if takes_as_they_are or selection.table.is_serial:
        return selection
    return _given_order(settings, selection)


def _takes_rows_as_they_are(settings: Settings) -> bool:
    return check_flag("independent_rows", settings.independent_rows)


def _without_repeats(settings: Settings, selection: Selection) -> Selection:
    """Leave out rows of zeros among changes, and then copies. The others close up in time."""

    def without(is_left_out: np.ndarray, why: str) -> Selection:
        if not is_left_out.any():
            return selection
        done = f"Left out {is_left_out.sum():,} of {len(is_left_out):,} rows, {why}."
        kept = selection.take_rows(np.flatnonzero(~is_left_out))
        clock = None if kept.table.clock is None else clock_of_codes(kept.table.clock // RUN)
        return kept._replace(table=noted(replace(kept.table, clock=clock), done, AS_THEY_ARE))

    is_idle = copies.idle_rows(selection.table)
    selection = without(is_idle, "which are all 0, as returns are where prices were filled in")
    if settings.lags:
        return selection
    groups = selection.grouping and selection.grouping.codes
    return without(copies.copied_rows(selection.table, groups), "which are copies of other rows")


def _glance(selection: Selection) -> Glance | None:
    """Glance at the table, with a comparison's groups as one more covariate."""
    table = selection.table
    if selection.grouping is not None:
        table = with_covariates(table, selection.grouping.as_covariate())
    return Glance.at(table)


def _given_labels(settings: Settings, selection: Selection) -> Selection:
    """Adjust for each id or date whose rows are alike, and find the units of a comparison."""
    if selection.grouping is not None:
        selection = _with_units(selection)
    for name, codes in labels.recurring(selection.table, selection.labels):
        without = selection.without([name])
        glance = _glance(without)
        if glance is None or not labels.groups_the_rows(glance, _within_groups(selection, codes)):
            continue
        fact = f"Rows with the same {name!r} are alike"
        if (table := _given_category(settings, without, name, codes)) is not None:
            done = f"{fact}, so it was adjusted for."
        elif without.table.clock is None:
            table, done = _side_by_side(without.table, codes), f"{fact}, which the tests allow for."
        else:
            continue
        selection = without._replace(table=noted(table, done, AS_THEY_ARE))
    return selection


def _within_groups(selection: Selection, codes: np.ndarray) -> np.ndarray:
    """Number the labels anew in each compared group, since those are adjusted one by one."""
    if selection.grouping is None:
        return codes
    return np.unique([selection.grouping.codes, codes], axis=1, return_inverse=True)[1].ravel()


def _given_category(
    settings: Settings, selection: Selection, name: Hashable, codes: np.ndarray
) -> Table | None:
    """Make these codes a covariate in place of any of that name, if rows and memory allow it."""
    table, known = selection.table, selection.table.covariates
    if not settings.can_adjust or codes.max() * table.n > _MOST_INDICATORS:
        return None
    others = np.flatnonzero([own != name for own in known.names]) if known else np.empty(0, int)
    table = replace(table, covariates=known.take_columns(others) if known and len(others) else None)
    category = Table(codes[:, None].astype(float), [name], unordered=frozenset({0}))
    table = with_covariates(table, category)
    groups = np.zeros(table.n) if selection.grouping is None else selection.grouping.codes
    covariates = cast(Table, table.covariates)
    parts = (covariates.take_rows(np.flatnonzero(groups == k)) for k in np.unique(groups))
    return table if all(is_affordable(part, settings.factor_count) for part in parts) else None


def _side_by_side(table: Table, codes: np.ndarray) -> Table:
    """Give the table a clock that keeps each label's rows together, so that they are serial."""
    place = np.argsort(canonical_order(table))
    first = np.full(codes.max() + 1, table.n)
    np.minimum.at(first, codes, place)
    return replace(table, clock=np.argsort(np.lexsort((place, first[codes]))), is_serial=True)


def _with_units(selection: Selection) -> Selection:
    """Find the fewest labels that each lie within one group, as donors do within arms."""
    table, grouping = selection.table, selection.grouping
    found = grouping and labels.find_units(table, selection.labels, grouping.codes)
    if not found:
        return selection
    name, codes = found
    done = (
        f"Each {name!r} lies within one group, so the {codes.max() + 1:,} of them were the units "
        "of the comparison."
    )
    return selection._replace(table=noted(replace(table, units=codes), done, AS_THEY_ARE))


def _given_jumps(selection: Selection) -> Selection:
    """Adjust for the sides of each jump in a covariate's effect."""
    table, glance = selection.table, _glance(selection)
    if glance is None or table.covariates is None:
        return selection
    sides = jumps.find_jumps(glance, table.covariates)
    if not sides:
        return selection
    for side in sides:
        table = with_covariates(table, side)
    places = joined(side.names[0] for side in sides)
    return selection._replace(
        table=noted(table, f"A covariate's effect jumps at {places}, which was adjusted for too.")
    )


def _given_order(settings: Settings, selection: Selection) -> Selection:
    """Adjust for a season, and mark the rows as serial if they are then still alike."""
    places = places_in_time(selection.table)
    in_order = np.argsort(places)

    def glance_in_time(selection: Selection, is_series: bool) -> Glance | None:
        glance = _glance(
            selection.take_rows(in_order) if (np.diff(places) < 0).any() else selection
        )
        return glance if glance is not None and serial.are_serial(glance, is_series) else None

    is_series = selection.table.clock is not None or bool(settings.lags)
    if (glance := glance_in_time(selection, is_series)) is None:
        return selection
    steps = cast(np.ndarray, with_clock(selection.table).clock) % RUN
    period = seasons.find_period(glance, places[in_order][glance.rows], steps.max() + 1)
    if period and (table := _given_season(settings, selection, places % period, period)):
        done = f"A pattern comes back every {period:.4g} rows, and was adjusted for as a season."
        selection = selection._replace(table=noted(table, done, AS_THEY_ARE))
        glance = glance_in_time(selection, is_series=True)  # No sorting makes a season.
    if glance is None or settings.lags:  # Each variable's own past is then held fixed.
        return selection
    return selection._replace(table=_as_serial(selection.table, glance))


def _given_season(
    settings: Settings, selection: Selection, places: np.ndarray, period: float
) -> Table | None:
    """Make each row's place in the season a covariate: a category if it is whole, or a number."""
    name = f"place in a season of {period:.4g} rows"
    if isinstance(period, int):
        return _given_category(settings, selection, name, places)
    table = with_covariates(selection.table, Table(places[:, None], [name]))
    return table if settings.can_adjust else None


def _as_serial(table: Table, glance: Glance) -> Table:
    samples = glance.table.n / serial.typical_factor(glance)
    done = (
        "Neighbouring rows are alike, as in a series or stacked subjects, so each pair is tested "
        f"with its own effective sample size. That is about {samples:,.0f} of the "
        f"{counted(glance.table.n, 'row')} for the columns that show it."
    )
    table = noted(replace(with_clock(table), is_serial=True), done, AS_THEY_ARE)
    if samples < _FEW_SAMPLES:
        warn(
            "So few independent samples can show hardly any link. A series holds its evidence in "
            "its steps: use ConditionalKITE(lags=3), or fit frame.diff()."
        )
    return table
