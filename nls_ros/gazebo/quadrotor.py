"""A quadrotor's model: a body with an IMU, four motors, and an autopilot that holds a velocity."""

import math
from typing import Any

from nls_ros.gazebo import routes
from nls_ros.gazebo.flight import LEGS, TICK_NS, Flight
from nls_ros.gazebo.sdf import box, collision, cylinder, named, system, tag, visual
from nls_ros.maths.arrays import Vector
from nls_ros.swarm.config import Robot
from nls_ros.swarm.samples import SECOND

_ARM = 0.19  # m, along x and along y
_BLADE = 0.13  # m
_THRUST = 1e-5  # N/(rad/s)²; it hovers at 550 rad/s.
_TORQUE = 0.02  # m; a rotor's drag torque for its thrust
_ROTORS = ((1, -1, 1), (-1, 1, 1), (1, 1, -1), (-1, -1, -1))  # Signs of x, y and the turn about z
_BIAS_TIME = 1e5  # s. Gazebo's biases decay; so slowly, they are the swarm file's random walks.
_DARK = (0.1, 0.1, 0.12)


def quadrotor(flight: Flight, robot: Robot, colour: Vector) -> Any:
    x, y, z, yaw = flight.starts[robot.name]
    body = _body(flight, robot, colour)
    rotors = [part for index in range(4) for part in _rotor(robot, index, colour)]
    truth = system(
        "pose-publisher",
        "PosePublisher",
        publish_model_pose=True,
        publish_nested_model_pose=True,  # Before 8.10, Gazebo wants both.
        publish_link_pose=False,
        update_frequency=SECOND / TICK_NS,
    )
    pose = (x, y, z, 0, 0, yaw)
    return named("model", robot.name, body, *rotors, _autopilot(robot), truth, pose=pose)


def _inertial(mass: float, about_xy: float, about_z: float) -> dict[str, Any]:
    return {"mass": mass, "inertia": {"ixx": about_xy, "iyy": about_xy, "izz": about_z}}


def _body(flight: Flight, robot: Robot, colour: Vector) -> Any:
    parts = [
        collision("hull", box(2 * _ARM, 2 * _ARM, 2 * LEGS), (0, 0, 0)),
        visual("shell", box(0.24, 0.15, 0.08), colour, (0, 0, 0)),
    ]
    for side in (-1, 1):
        arm = box(2 * math.sqrt(2) * _ARM, 0.03, 0.02)
        parts.append(visual(f"arms{side + 1}", arm, _DARK, (0, 0, 0), side * math.pi / 4))
    for index, (x, y, _) in enumerate(_ROTORS):
        motor, leg = cylinder(0.025, 0.05), cylinder(0.008, LEGS)
        parts.append(visual(f"motor{index}", motor, colour, (x * _ARM, y * _ARM, 0.015)))
        parts.append(visual(f"leg{index}", leg, _DARK, (x * _ARM, y * _ARM, -LEGS / 2)))
    for index, radio in enumerate(robot.radios):
        parts.append(visual(f"radio{index}", box(0.03, 0.03, 0.05), (1, 1, 1), radio.offset))
    return named("link", "body", *parts, _imu(flight, robot), inertial=_inertial(1.2, 0.015, 0.027))


def _imu(flight: Flight, robot: Robot) -> Any:
    world, imu = flight.scenario.world, robot.imu

    def axes(kind: str, density: float, bias_sigma: float, bias_walk: float) -> Any:
        noise = {
            "stddev": world.noise_scale * density * math.sqrt(world.rates.imu),
            "bias_stddev": world.noise_scale * bias_sigma,
            "dynamic_bias_stddev": world.noise_scale * bias_walk,
            "dynamic_bias_correlation_time": _BIAS_TIME,
        }
        own = (tag(axis, None, tag("noise", {"type": "gaussian"}, **noise)) for axis in "xyz")
        return tag(kind, None, *own)

    accel = axes("linear_acceleration", imu.accel_noise, imu.accel_bias_sigma, imu.accel_bias_walk)
    gyro = axes("angular_velocity", imu.gyro_noise, imu.gyro_bias_sigma, imu.gyro_bias_walk)
    readings = tag("imu", None, accel, gyro, enable_orientation=False)  # It would be the true one.
    return tag(
        "sensor",
        {"name": "imu", "type": "imu"},
        readings,
        always_on=True,
        update_rate=world.rates.imu,
        topic=f"/{robot.name}/{routes.IMU}",
        gz_frame_id=f"{robot.name}/base_link",
    )


def _rotor(robot: Robot, index: int, colour: Vector) -> list[Any]:
    x, y, turn = _ROTORS[index]
    name = f"rotor{index}"
    disc = visual("disc", cylinder(_BLADE, 0.002), colour, (0, 0, -0.004))
    disc.extend(tag("visual", transparency=0.6))
    blades = visual("blades", box(2 * _BLADE, 0.025, 0.004), _DARK, (0, 0, 0))
    pose, inertial = (x * _ARM, y * _ARM, 0.045, 0, 0, 0), _inertial(0.005, 1.5e-5, 2.8e-5)
    link = named("link", name, blades, disc, pose=pose, inertial=inertial)
    shaft = {"name": f"{name}_shaft", "type": "revolute"}
    joint = tag("joint", shaft, parent="body", child=name, axis={"xyz": (0, 0, 1)})
    motor = system(
        "multicopter-motor-model",
        "MulticopterMotorModel",
        robotNamespace=robot.name,
        commandSubTopic="motor_speeds",
        jointName=f"{name}_shaft",
        linkName=name,
        actuator_number=index,
        motorType="velocity",
        turningDirection="ccw" if turn > 0 else "cw",
        timeConstantUp=0.015,
        timeConstantDown=0.02,
        maxRotVelocity=950,
        motorConstant=_THRUST,
        momentConstant=_TORQUE,
        rotorDragCoefficient=6e-5,
        rollingMomentCoefficient=1e-6,
        rotorVelocitySlowdownSim=10,
    )
    return [link, joint, motor]


def _autopilot(robot: Robot) -> Any:
    constants = {"forceConstant": _THRUST, "momentConstant": _TORQUE}
    rotors = (
        tag("rotor", jointName=f"rotor{index}_shaft", **constants, direction=turn)
        for index, (_, _, turn) in enumerate(_ROTORS)
    )
    return system(
        "multicopter-control",
        "MulticopterVelocityControl",
        tag("rotorConfiguration", None, *rotors),
        robotNamespace=robot.name,
        commandSubTopic=routes.COMMAND,
        comLinkName="body",
        velocityGain=(3, 3, 4),
        attitudeGain=(1.5, 1.5, 0.1),
        angularRateGain=(0.25, 0.25, 0.1),
        maximumLinearAcceleration=(3, 3, 3),
        maximumAngularVelocity=(1.5, 1.5, 1.5),
    )
