"""`python -m benchmarks.epi`. It needs the public scans, and `bart` on PATH."""

from benchmarks.common import Report, available, parser_with_data
from benchmarks.epi import brains, measured


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("epi")
    brains.errors(report, data)
    brains.leakage(report, data)
    rows = [
        [name, where, *(f"{share:.1%}" for share in levels), found.verdict]
        for name, path in measured.PATHS.items()
        if available(data / path, name) and (found := measured.ghosts_of(data, name))
        for where, levels in (("air", found.in_air), ("inside", found.inside))
    ]
    header = ["Scan", "Where", "Best linear phase", "bayesrecon", "Without a ghost", "Verdict"]
    report.table("The ghost of measured scans", header, rows)


main()
