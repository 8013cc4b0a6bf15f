# A differential drive's wheel radius: one parameter, shared by two equations.
# The speed and the yaw rate must be measured without the wheels. Wheel odometry only gives back
# the radius that it was configured with.
/**:
  ros__parameters:
    outputs: [speed, yaw_rate]
    signals:
      speed: {topic: /lidar_odom, field: twist.twist.linear.x}  # m/s
      yaw_rate: {topic: /imu, field: angular_velocity.z}  # rad/s
      # The wheel speeds are measured, not commanded, so they are not inputs.
      left: {topic: /joint_states, field: "velocity[wheel_left_joint]"}  # rad/s
      right: {topic: /joint_states, field: "velocity[wheel_right_joint]"}
    model:
      parameters: [radius]  # m
      equations:
        speed: "radius * (right + left) / 2"
        # 0.16 is the distance between the wheels, in metres: put in your robot's.
        yaw_rate: "radius * (right - left) / 0.16"
      bounds:
        radius: [0.0, .inf]
