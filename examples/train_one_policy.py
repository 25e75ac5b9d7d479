"""Train one PPO policy on all tasks of the benchmark's suite 2, and score it.

Needs the `sb3` extra. The policy has no memory, so it sees only the last step's sales.
"""

import argparse
from functools import partial

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import delegsim
from delegsim.agents.policies import as_agent
from delegsim.benchmark.suite2 import TASKS

COPIES_PER_TASK = 8
DISCOUNT = 0.5


def make_env(env_id: str) -> gym.Env:
    env = gym.make(env_id, reward="expected", regret=False)
    # Profit per user differs a hundredfold between tasks, so each gets a scale of its own.
    return gym.wrappers.NormalizeReward(env, gamma=DISCOUNT)


def train(steps: int, seed: int) -> PPO:
    torch.set_num_threads(1)  # the network is too small to gain from more
    makers = [partial(make_env, task.env_id) for task in TASKS.values()]
    model = PPO(
        "MlpPolicy",
        DummyVecEnv(makers * COPIES_PER_TASK),
        gamma=DISCOUNT,
        n_steps=64,
        batch_size=512,
        n_epochs=4,
        learning_rate=lambda progress_remaining: 1e-3 * max(progress_remaining, 0),
        policy_kwargs={"net_arch": [64, 64], "log_std_init": -1.5},
        seed=seed,
    )
    return model.learn(steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=400_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="score on two tuning runs a task")
    arguments = parser.parse_args()

    model = train(arguments.steps, arguments.seed)
    agent = as_agent(model, "delegsim/BenchDrift-v0")  # any task's id stands for them all
    print(delegsim.bench(agent, suite=2, quick=arguments.quick, name="PPO"))


if __name__ == "__main__":
    main()
