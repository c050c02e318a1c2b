"""What the fleet delivers in the air, against what a plan promises. All in fast time."""



