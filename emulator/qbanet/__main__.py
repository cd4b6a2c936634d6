from qbanet.cli import main

main()
