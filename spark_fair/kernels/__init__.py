"""Array code that Numba compiles. It knows nothing of the rest of the package.

Three idioms recur in the hot loops. Each is there for speed, and is used nowhere else in the project:

- `out[count] = j; count += condition` appends j only if the condition holds, without a branch to mispredict.
- An index of type `np.uint64` spares Numba's check for a negative index, which would keep a loop from vectorising.
- `np.int64(0)` in place of `0` keeps Numba from compiling a callee a second time for the literal.

In the shapes of arrays, n is the number of rows, m that of the targets or sites, and d that of the coordinates.
A kernel that returns `work` counts it in distances computed, so that budgets do not depend on a clock.
"""
