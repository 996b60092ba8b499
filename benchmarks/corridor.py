"""A corridor of 18 ramps, for us, UNsim and UXsim. Each gives a call that returns its total travel time in hours.

It has 20 km of one lane, at 25 m/s and 0.2 veh/m with waves of 5 m/s, and runs for 7,200 s. The entry takes 0.5 veh/s
until 5,400 s. On-ramps at 1, 3, ... 17 km each take 0.13 veh/s from 1,000 to 4,000 s, and have half of a full merge.
A tenth of the traffic leaves at 2, 4, ... 18 km. The peers need a link for an on-ramp, so their ramp demands start
earlier by the time that it takes, and that time is left out.
"""

import numpy as np

from conslaw import Flow, Triangular, traffic
from conslaw.backends.cpu.stepping import run_job
from conslaw.backends.job import prepare
from conslaw.gradient import Taped
from conslaw.traffic.whatif.simulation import pose

SPEED, JAM, CAPACITY, END = 25.0, 0.2, 5 / 6, 7200
ONS, OFFS = range(1, 18, 2), range(2, 19, 2)
RAMP_VEHICLES = len(ONS) * 0.13 * 3000


def road(wave=5.0):
    built = traffic.Road(20_000, Triangular(SPEED, -wave, CAPACITY / SPEED + CAPACITY / wave))
    for km in ONS:
        built = built.with_on_ramp(1000 * km, Flow([0, 1000, 4000], [0, 0.13 * 3600, 0]))
    for km in OFFS:
        built = built.with_off_ramp(1000 * km, 0.1)
    return built.with_defaults(demand=Flow([0, 5400], [1800, 0]), duration=END, times=181)


def whole_call(built, gradient=False):
    """What a user calls: every check, the run, the labelled result, and the measure."""
    if gradient:
        return lambda: built.sensitivity()[0]
    return lambda: float(traffic.vehicle_hours(built.simulate(threads=1)))


def solver_alone(built, gradient=False):
    """From the inputs of a prepared problem to the number, which is what the peers are timed on."""
    job = prepare(pose(built._plan, built._defaults).problem)
    weights, dx = np.r_[0.5, np.ones(179), 0.5] * 40 / 3600, job.problem.grid.dx
    wanted = [name for name in job.timed if name == "left_cap" or name[0] in ("demand", "share")]

    def hours():
        if gradient:
            taped = Taped(job, wanted, threads=1)
            taped.pull_back(u=weights[:, None] * dx, waiting=weights, ramp_waiting=weights[:, None])
        run = taped.solution if gradient else run_job(job, 1, None)
        return float((run.u.sum(-1) * dx + run.waiting + run.ramp_waiting.sum(-1))[0] @ weights)

    return hours


def unsim(step, gradient=False, wave=5.0):
    """Its compiled calls, of which the faster counts. An off-ramp is a node that absorbs, which spares it a link."""
    import jax
    from unsim import World, unsim_diff

    lane = {"free_flow_speed": SPEED, "capacity": CAPACITY, "backward_wave_speed": wave}
    world = World(deltat=step, tmax=END, print_mode=0, save_mode=0)
    for km in range(21):
        world.addNode(f"{km}", absorption_ratio=0.1 if km in OFFS else None)
    for km in range(20):
        world.addLink(f"{km}", f"{km}", f"{km + 1}", 1000, **lane)
    world.adddemand("0", "20", 0, 5400, 0.5)
    for km in ONS:
        world.addNode(f"on {km}")
        world.addLink(f"on {km}", f"on {km}", f"{km}", SPEED * step, **lane)
        world.adddemand(f"on {km}", "20", 1000 - step, 4000 - step, 0.13)
    parameters, network = unsim_diff.world_to_jax(world)

    def hours(demand, shares, differentiable=True):
        given = parameters._replace(demand_rate=demand, absorption_ratio=shares)
        state = unsim_diff.simulate(given, network, differentiable)
        return (unsim_diff.total_travel_time(state, network) - RAMP_VEHICLES * step) / 3600

    inputs = parameters.demand_rate, parameters.absorption_ratio
    if gradient:
        both = jax.jit(jax.value_and_grad(hours, (0, 1)))
        return [lambda: float(jax.block_until_ready(both(*inputs))[0])]
    compiled = jax.jit(hours, static_argnums=2)
    return [lambda form=form: float(compiled(*inputs, form)) for form in (True, False)]


def uxsim(platoon, seed=0):
    """A world that can run once, with its logs off. Its platoons take the exits in a low-discrepancy order."""
    from uxsim import World

    world = World(
        cpp=True, deltan=platoon, tmax=END, print_mode=0, save_mode=0, random_seed=seed,
        vehicle_logging_timestep_interval=-1, duo_update_time=END,
    )  # fmt: skip
    ramp = 500
    for km in range(21):
        world.addNode(f"{km}", km, 0)
    for km in range(20):
        world.addLink(f"{km}", f"{km}", f"{km + 1}", 1000, free_flow_speed=SPEED, jam_density=JAM)
    streams = [("0", 0, 0, 5400, 0.5)]
    for km in ONS:
        world.addNode(f"on {km}", km, 1)
        world.addLink(f"on {km}", f"on {km}", f"{km}", ramp, free_flow_speed=SPEED, jam_density=JAM)
        streams.append((f"on {km}", km, 1000 - ramp / SPEED, 4000 - ramp / SPEED, 0.13))
    count = 0
    for origin, km, first, last, flow in streams:
        exits = [own for own in OFFS if own > km]
        for departure in np.arange(first + 0.5 * platoon / flow, last, platoon / flow):
            count += 1
            passed = int(np.log(count * (5**0.5 - 1) / 2 % 1) / np.log(0.9))
            world.addVehicle(origin, f"{[*exits, 20][min(passed, len(exits))]}", departure)
    world.finalize_scenario()

    def hours():
        world.analyzer.basic_analysis()
        assert world.analyzer.trip_completed == world.analyzer.trip_all
        return (world.analyzer.total_travel_time - RAMP_VEHICLES * ramp / SPEED) / 3600

    return world.exec_simulation, hours
