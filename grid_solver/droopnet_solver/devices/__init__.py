"""The physics: a file for each kind of device. `device.py` says what a device is; docs/development.md adds one."""
