"""Repeats a measurement over seeds, and prints each figure's mean and range."""

import numpy as np


def add_seed_arguments(parser):
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)


def chosen_seeds(arguments):
    return range(arguments.first_seed, arguments.first_seed + arguments.runs)


def summarize(title, runs):
    """`runs` holds a dictionary of figures for each seed. A seed may lack a figure."""
    print(f"{title}: mean (least to most) of {len(runs)} seeds")
    for figure in dict.fromkeys(figure for run in runs for figure in run):
        values = [run[figure] for run in runs if figure in run]
        only = f", in {len(values)} seeds only" if len(values) < len(runs) else ""
        print(f"  {figure}: {np.mean(values):.4g} ({min(values):.4g} to {max(values):.4g}){only}", flush=True)
