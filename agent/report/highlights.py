"""What the report and the terminal both pick from a result. Loads no numpy."""

from typing import Any

SHOWN_FINDINGS = 3


def main_srr(result: dict[str, Any]) -> dict[str, Any]:
    """SRR on a station's ratio, or on a plant's performance."""
    srr: dict[str, Any] = result["srr" if result["basis"] == "ratio" else "srr_yield"]
    return srr


def latest_findings(findings: list[dict[str, str]]) -> list[dict[str, str]]:
    """Of many findings, the latest of each kind: a run of one kind must not hide another."""
    if len(findings) <= SHOWN_FINDINGS:
        return findings
    latest = {finding["kind"]: finding for finding in findings}
    return sorted(latest.values(), key=lambda finding: finding["date"])
