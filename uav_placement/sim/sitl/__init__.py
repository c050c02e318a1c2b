"""PX4 SITL and Gazebo."""
