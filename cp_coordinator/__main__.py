from cp_coordinator.cli import main

main()
