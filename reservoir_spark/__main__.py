"""`python -m reservoir_spark`."""

from reservoir_spark.cli.main import main

raise SystemExit(main())
