from halfcent.cli.main import main

raise SystemExit(main())
