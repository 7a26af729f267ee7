from d2demu.runs.cli import main

main()
