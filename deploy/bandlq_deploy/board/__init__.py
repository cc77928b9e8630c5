"""The installer, and the service's helpers. A bundle carries this package as `bandlq_board`.

So its imports are relative, and all but `hooks` need the standard library only.
"""
