"""`NARX` beside fastcan and SysIdentPy: free-run accuracy and speed."""
