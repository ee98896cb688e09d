# Four cities; one has no coordinates, and two links are parallel.
graph [
  label "Kite"
  node [ id 0 label "London" Longitude -0.1275 Latitude 51.5072 ]
  node [ id 1 label "Paris" Longitude 2.3522 Latitude 48.8566 ]
  node [ id 2 label "Z&#252;rich" Longitude 8.5417 Latitude 47.3769 ]
  node [ id 3 label "Paris" graphics [ w 30 h 30 ] ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000000.0 ]
  edge [ source 1 target 0 ]
  edge [ source 1 target 2 delay_ms 7.5 loss 0.02 medium "wireless" ]
  edge [ source 2 target 3 ]
]
