# Format version 1. This file, and the two results beside it, must always open: never change them.
version: 1
solvers:
  tight: {name: ipopt, options: {tol: 1e-9}}
defaults: {time_limit: 300}
output: résultats d’été
jobs:
  - name: pair
    model: pair.py
    args: {need: 10}
    sweep: {need: [3, 5]}
    method: admm
    options: {tol: 1e-6, solver: tight}
  - name: front
    model: pair.py:build
    args: {apart: true}
    pareto: {points: 3}
    timeout: 900
