"""The operator's page: its server, and what it shows. Only `orders.py` and `joining.py` import ROS."""
