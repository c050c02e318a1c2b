"""The operator's page: its server, and what it shows. Only `delivery.py` and `joining.py` import ROS."""
