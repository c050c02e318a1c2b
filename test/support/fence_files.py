"""Small files of areas and zones, drawn in metres around one origin."""

import json

import shapely

from uav_placement.model.site.origin import Origin

ORIGIN, ORIGIN_KEY = Origin(47.4, 8.5), "origin: {lat: 47.4, lon: 8.5}\n"


def lon_lat(x, y):
    return [float(angle) for angle in ORIGIN.to_lat_lon(x, y)][::-1]


def ring(*corners):
    return [lon_lat(*corner) for corner in (*corners, corners[0])]


def square(half_m, x=0, y=0):
    return ring(*shapely.box(x - half_m, y - half_m, x + half_m, y + half_m).exterior.coords[:-1])


def geojson(*features):
    shapes = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": points}, "properties": properties}
        for kind, points, properties in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": shapes})


def kml(*placemarks):
    return (
        '<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="g"><Document>'
        + "".join(placemarks)
        + "</Document></kml>"
    )


def kml_folder(name, *contents):
    return f"<Folder><name>{name}</name>{''.join(contents)}</Folder>"


def kml_polygon(name, ring, **data):
    points = " ".join(f"{lon},{lat},0" for lon, lat in ring)
    outline = f"<outerBoundaryIs><LinearRing><coordinates>{points}</coordinates></LinearRing></outerBoundaryIs>"
    values = "".join(f'<Data name="{key}"><value>{value}</value></Data>' for key, value in data.items())
    return (
        f"<Placemark><name>{name}</name><ExtendedData>{values}</ExtendedData><Polygon>{outline}</Polygon></Placemark>"
    )


def qgc(polygons=(), circles=(), **keys):
    fence = {
        "polygons": [{"inclusion": keep, "polygon": [at[::-1] for at in ring[:-1]]} for keep, ring in polygons],
        "circles": [{"inclusion": keep, "circle": {"center": at[::-1], "radius": r}} for keep, at, r in circles],
    }
    return json.dumps({"fileType": "Plan", "geoFence": fence} | keys)


def crowded_mission(folder):
    """A mission with far more corners than an autopilot stores, and a plan that must go round some of its zones."""
    centres = [(x, y) for x in range(-900, 901, 200) for y in range(-900, 901, 200)]
    circles = [("Point", lon_lat(*centre), {"radius": 40}) for centre in centres]
    (folder / "zones.geojson").write_text(geojson(*circles))
    (folder / "mission.yaml").write_text(
        "origin: {lat: 47.4, lon: 8.5, alt_amsl: 490}\narea: {min: [-1000, -1000], max: [1000, 1000]}\n"
        "no_fly: [{file: zones.geojson}, [[150, -30], [180, -30], [180, 20], [150, 20]]]\n"
        "fleet: {count: 1, base: [0, 0], speed_m_s: 7}"
    )
    (folder / "plan.json").write_text('{"uavs": [{"x": 350, "y": 0, "z": 25}]}')
    return folder / "mission.yaml", folder / "plan.json"
