"""The command.

`main` is the way in. `arguments` and `jobfile` give a `Job`, `commands` runs it, and `session` starts Spark if the plan
names it. `console`, `summary`, `printing` and `explain` say what happened or would happen.
"""
