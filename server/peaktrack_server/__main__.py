from peaktrack_server.cli import main

main()
