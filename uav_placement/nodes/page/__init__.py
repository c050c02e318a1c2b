"""The operator's page: its server, and what it shows. Only `viewer.py` imports ROS."""
