"""Train PPO to price a menu from sampled profit alone, and report its share of the optimum.

Needs the `sb3` extra.
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import delegsim
from delegsim.envs.sb3 import SB3VecEnv

ENV = "delegsim/MenuDesign-v0"


def share_of_optimum(model: PPO, instance: delegsim.Instance) -> float:
    """The exact expected profit of the policy's mean action over one episode."""
    env = gym.make(ENV, instance=instance, reward="expected")
    seen, _ = env.reset(seed=0)
    profits, ended = [], False
    while not ended:
        seen, profit, ended, _, _ = env.step(model.predict(seen, deterministic=True)[0])
        profits.append(float(profit))
    return sum(profits) / len(profits) / delegsim.solve(instance).value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instance", default="swe-bench")
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=float, default=0.0, help="first mean action; -1 is floors")
    args = parser.parse_args()
    torch.set_num_threads(1)
    instance = delegsim.load_instance(args.instance)
    envs = SB3VecEnv(gym.make_vec(ENV, num_envs=256, instance=instance))
    model = PPO(
        "MlpPolicy",
        VecNormalize(envs, norm_obs=False, gamma=0),
        gamma=0,  # today's menu does not change tomorrow's users
        n_steps=8,
        batch_size=512,
        n_epochs=4,
        learning_rate=lambda left: 1e-2 * left,
        policy_kwargs={"net_arch": [16], "log_std_init": -1},
        seed=args.seed,
    )
    torch.nn.init.constant_(model.policy.action_net.bias, args.start)
    print(f"untrained: {share_of_optimum(model, instance):.1%} of the optimum")
    model.learn(args.steps)
    print(f"after {args.steps:,} steps: {share_of_optimum(model, instance):.1%} of the optimum")


if __name__ == "__main__":
    main()
