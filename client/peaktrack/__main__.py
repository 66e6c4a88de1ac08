from peaktrack._cli import main

main()
