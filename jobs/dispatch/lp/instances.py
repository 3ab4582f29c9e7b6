"""Former home of `Workspace.live`."""

Instances = dict
