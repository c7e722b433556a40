"""Set cover on a subproblem: the swap search, the linear relaxation and HiGHS."""
