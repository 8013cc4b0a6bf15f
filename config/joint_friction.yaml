# A torque-controlled joint's inertia, viscous friction and Coulomb friction.
# Drive it both ways, at several speeds: at one speed the two frictions cannot be told apart.
/**:
  ros__parameters:
    inputs: [torque]
    outputs: [speed]
    signals:
      torque: {topic: /effort_controller/commands, field: "data[0]"}  # N m
      speed: {topic: /joint_states, field: "velocity[joint1]"}  # rad/s
    model:
      parameters: [inertia, viscous, coulomb]  # kg m², N m s/rad, N m
      equations:
        # For a link under gravity, add a parameter times sin(angle), and angle under signals.
        speed: "torque = inertia * d(speed) + viscous * speed + coulomb * sign(speed)"
      # The filter behind d() is 5 samples long. Make it longer if the speed is noisy.
      # filter_time: 0.1
      bounds:
        inertia: [0.0, .inf]
        viscous: [0.0, .inf]
        coulomb: [0.0, .inf]
