"""The only ways between the fleet's ROS graph and other computers."""
