"""Users' signals and keywords, checked.

`record` arranges the signals as runs, with help from `index`. `lags` and `settings` read the
keywords. `readings` suspects faulty readings, and `feedback` a closed loop.
"""
