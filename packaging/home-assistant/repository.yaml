name: sstvd
