"""An exact dynamic programme for scenarios whose only state is the stored energy. See docs/kernel.md.

`scope` is cheap to import; `curve` loads Numba.
"""
