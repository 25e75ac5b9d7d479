"""The tasks of the benchmark's second suite, which `envs/task.py` offers as environments.

`listing`        each task's name, id, skill and levels of difficulty
`problems`       what is true in an episode, what the agent is told, and the optimum
`draws`          how each task draws a problem
`offers`         a posted menu as users meet it
`service`        what follows a sale: one job at once, a job in a queue, or a customer's life
`observations`   what a policy sees, which has the same layout in every task

Any change here that could move a score, the order of random draws included, needs a new suite and
new ids. A test holds each task to its runs.
"""
