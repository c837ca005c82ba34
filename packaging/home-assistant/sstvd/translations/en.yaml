configuration:
  callsign:
    name: Call sign
    description: It goes into each picture's metadata, and into the claim for the ARISS award.
  bands:
    name: Bands
    description: The ISS sends on 2 m in some events, and on 70 cm in others.
  cubesats:
    name: Cubesats
    description: Listen to the cubesats while the ISS is down. They send pictures only now and then.
  rtl_tcp:
    name: A dongle on another machine
    description: The name or address at which rtl_tcp serves it, such as attic.local:1234.
  mqtt_host:
    name: Broker
    description: This is needed only for a broker that is not the Mosquitto broker app.
  mqtt_port:
    name: The broker's port
  mqtt_username:
    name: The broker's user name
  mqtt_password:
    name: The broker's password
  more_config:
    name: More settings
    description: Lines of sstvd's config file, one to an entry, such as source.bias_tee = true. They come before the other options.
