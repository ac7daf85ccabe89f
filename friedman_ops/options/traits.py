"""What sets each omnibus test apart. A new test is an entry here and a function in `stats/anova.py`."""

from dataclasses import dataclass
from typing import Literal

Test = Literal["friedman", "quade", "aligned_ranks", "skillings_mack", "durbin", "prentice"]


@dataclass(frozen=True)
class Traits:
    # Plain ranks of complete blocks, which exact p-values, Page's test, Nemenyi's and daily looks need.
    classical: bool = False
    incomplete_blocks: bool = False  # it uses every block that has two values
    balanced_only: bool = False
    # Its scores compare blocks with each other, so it needs differences and all rows of a group at once.
    across_blocks: bool = False
    ranks_within_blocks: bool = True  # so that tie_tolerance has a meaning
    ranks_rows: bool = False  # every row of a cell is ranked, so it needs no aggregate
    weighted: bool = False  # scores are scaled by the size of their block, and need a covariance matrix
    corrects_ties: bool = True
    chi_square: bool = True
    f_form: bool = False
    critical_difference: bool = False


TRAITS: dict[Test, Traits] = {
    "friedman": Traits(classical=True, f_form=True, critical_difference=True),
    "quade": Traits(across_blocks=True, chi_square=False, f_form=True),
    "aligned_ranks": Traits(across_blocks=True, ranks_within_blocks=False),
    "skillings_mack": Traits(incomplete_blocks=True, weighted=True, corrects_ties=False),
    "durbin": Traits(incomplete_blocks=True, balanced_only=True, f_form=True, critical_difference=True),
    "prentice": Traits(incomplete_blocks=True, weighted=True, ranks_rows=True),
}
