"""Repeats a measurement over seeds, and prints each figure's mean and range."""

import numpy as np


def add_seed_arguments(parser):
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)


def chosen_seeds(arguments):
    return range(arguments.first_seed, arguments.first_seed + arguments.runs)


def summarize(title, runs):
    """`runs` holds a dictionary of figures for each seed."""
    print(f"{title}: mean (least to most) of {len(runs)} seeds")
    for figure in runs[0]:
        values = [run[figure] for run in runs]
        print(f"  {figure}: {np.mean(values):.4g} ({min(values):.4g} to {max(values):.4g})", flush=True)
