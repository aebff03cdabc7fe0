"""A fitted sum of terms in a file."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.data.calendar import Timeline
from fdmix.data.support import Stated
from fdmix.expectation.design import DesignInfo
from fdmix.expectation.filter import FilterState, PointCoefficients, Regressions, System
from fdmix.expectation.outliers import OutlierMonitor
from fdmix.expectation.record import Hindcast, Record
from fdmix.expectation.scales import Scales
from fdmix.expectation.term_sum import TermSum
from fdmix.numerics.ridge import GroupRidge
from fdmix.numerics.student import Student
from fdmix.storage.earlier_models import FORMAT_2_REGRESSIONS
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group

_FEATURES = {"term": int, "by_point": bool, "centre": float, "scale": float}


def write_student(group: Group, student: Student) -> None:
    group.attrs["degrees"] = student.degrees


def read_student(group: Group) -> Student:
    """A file that does not say has four degrees of freedom."""
    return Student(float(group.attrs.get("degrees", 4)))


def write_expectation(group: Group, stage: TermSum, dim: str) -> None:
    record = stage.record
    hindcast, scales, timeline = record.hindcast, record.scales, record.timeline
    group.attrs["timeline"] = fields_to_json({} if timeline is None else vars(timeline))
    group.attrs |= {"unit": record.unit, "usual_inflation": scales.usual_inflation}
    group.attrs |= {"level_base": scales.base, "level_offset": scales.least, "start": record.start}
    group.put("overall_mean", "t", stage.centre)
    group.put("expected", f"{dim} t", hindcast.mean)
    group.put("inflation", dim, hindcast.inflation)
    group.put("robustness_weight", dim, stage.weights)
    group.put("confirms_step", dim, stage.steps)
    group.put("cluster_share", f"{dim} cluster band", hindcast.shares)
    if (gaps := np.isnan(record.data.values)).any():
        group.put("filled", "gap", record.filled[gaps])
    group.put("usual_level", "t", scales.usual_height)
    group.put("usual_error", "t", scales.usual_size)
    group.put("exponent", "cause", scales.exponents)
    _write_filter(group.child("filter"), stage.state)


def read_expectation(group: Group, clustering: Clustering, stated: Stated) -> TermSum:
    past, labels, attrs = clustering.data, clustering.labels, group.attrs
    calendar = fields_from_json(attrs["timeline"])
    timeline = Timeline(**calendar) if calendar else None
    if timeline is not None:
        order = np.argsort(past.curves.values)
        past, labels = past[order], labels[order]
    filled = past.values.copy()
    if (estimates := group.get("filled")) is not None:
        filled[np.isnan(filled)] = estimates
    scales = Scales(
        base=float(attrs["level_base"]),
        least=float(attrs["level_offset"]),
        usual_height=group["usual_level"],
        usual_size=group["usual_error"],
        exponents=group["exponent"],
        usual_inflation=float(attrs["usual_inflation"]),
    )
    state = _read_filter(group.groups["filter"])
    record = Record(
        data=past,
        filled=filled,
        unit=float(attrs["unit"]),
        timeline=timeline,
        stated=stated,
        hindcast=Hindcast(group["expected"], group["inflation"], group["cluster_share"]),
        scales=scales,
        indicators=np.eye(clustering.k)[labels],
        relative_sd=state.system.relative_sd,
        start=int(attrs.get("start", 0)),
        settles=True,
    )
    return TermSum(
        record=record,
        centre=group["overall_mean"],
        state=state,
        weights=group["robustness_weight"],
        steps=group["confirms_step"].astype(int),
    )


def _write_filter(group: Group, state: FilterState) -> None:
    system, monitor, info = state.system, state.monitor, state.system.info
    columns = (each.tolist() for each in (info.owners, info.pointwise, info.centres, info.scales))
    group.attrs["features"] = json.dumps(dict(zip(_FEATURES, columns, strict=True)))
    group.attrs |= {"terms": to_json(info.terms), "robust": int(system.student is not None)}
    group.attrs |= {"position": state.position, "typical": monitor.typical, "run": monitor.runs[0]}
    group.attrs["regressions"] = fields_to_json(system.regressions._asdict())
    if system.student is not None:
        write_student(group, system.student)
    group.put("prior_variance", "band feature", system.equation.variances)
    group.put("band_noise", "band", system.noise)
    group.put("profile", "t", system.profile)
    group.put("relative_sd", "t", system.relative_sd)
    group.put("covariance", "band feature other_feature", state.covariance)
    group.put("coefficient", "feature cosine", state.mean)
    group.put("cluster_coefficient", "feature cluster band", state.indicator_means)
    if state.slopes is not None and info.profiles is not None:
        group.put("feature_mean", "point_feature t", info.profiles)
    if state.slopes is not None:
        group.put("regressor_coefficient", "feature regressor driven_cosine", state.regressor_means)
        _write_ridge(group, "slow", "regressor", state.slopes.slow)
        _write_ridge(group, "fast", "regressor", state.slopes.fast)
    if state.carry_over is not None:
        _write_ridge(group, "carry", "carried", state.carry_over)
    group.put("latest_error", "t", state.error)
    group.put("error_profile", "t", monitor.profile)
    group.put("latest_standard_error", "t", monitor.latest[0])
    if monitor.undoing is not None:
        group.put("undoing_error", "t", monitor.undoing)
    if len(monitor.runs) > 1:
        group.put("further_run", "further_run", monitor.runs[1:])
        group.put("further_run_error", "further_run t", monitor.latest[1:])


def _read_filter(group: Group) -> FilterState:
    attrs, features = group.attrs, json.loads(group.attrs["features"])
    columns: list[Any] = [np.array(features[name], kind) for name, kind in _FEATURES.items()]
    info = replace(
        DesignInfo(from_json(attrs["terms"]), *columns), profiles=group.get("feature_mean")
    )
    equation = info.equation(group["prior_variance"])
    student = read_student(group) if attrs["robust"] else None
    slow, fast, carry_over = (_read_ridge(group, name) for name in ("slow", "fast", "carry"))
    mean, regressors = group["coefficient"], group.get("regressor_coefficient")
    profile, regressions = group["profile"], FORMAT_2_REGRESSIONS
    relative_sd = group["relative_sd"] if "relative_sd" in group.variables else 1 + 0 * profile
    if "regressions" in attrs:
        stored = fields_from_json(attrs["regressions"])
        regressions = Regressions(stored["tilts"], stored["whitening"])
    return FilterState(
        System(info, equation, group["band_noise"], profile, relative_sd, student, regressions),
        position=float(attrs["position"]),
        covariance=group["covariance"],
        mean=mean,
        regressor_means=np.zeros((len(mean), 0, 0)) if regressors is None else regressors,
        indicator_means=group["cluster_coefficient"],
        slopes=PointCoefficients(slow, fast) if slow and fast else None,
        carry_over=carry_over,
        error=group["latest_error"],
        monitor=_read_monitor(group),
    )


def _read_monitor(group: Group) -> OutlierMonitor:
    runs, latest = [int(group.attrs["run"])], [group["latest_standard_error"]]
    if "further_run" in group.variables:
        runs += group["further_run"].tolist()
        latest += list(group["further_run_error"])
    profile, typical = group["error_profile"], float(group.attrs["typical"])
    return OutlierMonitor(profile, typical, tuple(runs), tuple(latest), group.get("undoing_error"))


def _write_ridge(group: Group, name: str, dim: str, ridge: GroupRidge) -> None:
    group.put(f"{name}_gram", f"{dim} other_{dim}", ridge.gram)
    group.put(f"{name}_moment", dim, ridge.moments)
    group.put(f"{name}_penalty", dim, ridge.penalties * np.ones(len(ridge.moments)))


def _read_ridge(group: Group, name: str) -> GroupRidge | None:
    if (gram := group.get(f"{name}_gram")) is None:
        return None
    penalties = group.get(f"{name}_penalty")
    return GroupRidge(gram, group[f"{name}_moment"], 0.0 if penalties is None else penalties)
