"""Plug-ins for uav_placement, to copy and change. docs/reference/plug-ins.md explains them."""
