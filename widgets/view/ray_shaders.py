"""The shaders that cast rays through a volume. Their terms are those of `Rays`.

vispy's parser wants one declaration a line. A software renderer runs several pixels in step, so each loop
finds something for all of them before any does the costly work on it.
"""

from napari_maxtree.scene.anatomy import FIRM, LEAST, STEEPEST, TISSUE
from napari_maxtree.scene.rays import BOUNDED_SLICES, SLICES
from napari_maxtree.scene.solids import WALL_COVER

# Each tile that needs drawing is one square point. Two triangles would both pay for their shared edge.
VERTEX = """
attribute vec2 a_tile;          // its column and row
uniform vec2 u_size;            // of the picture, in pixels
uniform float u_tile;           // in pixels
varying vec2 v_tile;
void main() {
    v_tile = a_tile;
    gl_PointSize = u_tile;
    gl_Position = vec4(2.0 * min((a_tile + 0.5) * u_tile, u_size - 0.25) / u_size - 1.0, 0.0, 1.0);
}
"""

_PIXEL = """
varying vec2 v_tile;
uniform vec2 u_size;
uniform float u_tile;
uniform vec4 u_seen;            // the part of the picture to draw in

vec2 pixel;                     // from 0 to 1 across the picture

// The last tiles are moved into the picture, over their neighbours.
bool find_pixel() {
    pixel = gl_FragCoord.xy / u_size;
    return all(greaterThanEqual(gl_FragCoord.xy, v_tile * u_tile))
        && all(greaterThanEqual(pixel, u_seen.xy)) && all(lessThanEqual(pixel, u_seen.zw));
}
"""

_COMMON = (
    _PIXEL
    + f"""
const float SLICES = {SLICES}.0;
const float BOUNDED_SLICES = {BOUNDED_SLICES}.0;
const float WALL_COVER = {WALL_COVER};
const float STEEPEST = {STEEPEST};
const vec2 TISSUE = vec2{TISSUE};
const float FIRM = {FIRM};
const float LEAST = {LEAST};
"""
    + """
uniform mat3 u_front;           // from (pixel, 1) to the ray's voxel at the depth 0
uniform mat3 u_back;
uniform sampler3D u_spans;
uniform vec3 u_span_scale;      // from an entry's number and the pixel to its place in u_spans
uniform sampler3D u_result;
uniform mat4 u_to_result;       // from a voxel to its place in u_result
uniform vec2 u_shading;         // from u_result's values to shades: a factor and an offset
uniform sampler2D u_colours;    // of 1,024 shades

vec3 front;
vec3 ray;                       // to the depth 1

bool find_ray() {
    bool is_seen = find_pixel();
    front = u_front * vec3(pixel, 1.0);
    ray = u_back * vec3(pixel, 1.0) - front;
    return is_seen;
}

vec3 span(float number) {
    return floor(255.0 * texture3D(u_spans, vec3(number + 0.5, pixel) * u_span_scale).rgb + 0.5);
}

float shade_at(vec3 place) {
    return texture3D(u_result, place).r * u_shading.x + u_shading.y;
}

vec4 colour_of(float shade) {
    return texture2D(u_colours, vec2((clamp(shade, 0.0, 1.0) * 1023.0 + 0.5) / 1024.0, 0.5));
}

vec3 nonzero(vec3 values) {
    return values + vec3(equal(values, vec3(0.0))) * 1e-12;
}

// The depths between which a ray is in the box from 0 to 1.
vec2 within_box(vec3 origin, vec3 along) {
    vec3 low = -origin / nonzero(along), high = (1.0 - origin) / nonzero(along);
    vec3 enter = min(low, high), leave = max(low, high);
    return vec2(max(max(enter.x, enter.y), max(enter.z, 0.0)), min(min(leave.x, leave.y), leave.z));
}
"""
)

# napari's maximum projection, from the same samples. Spans come highest first, so most need no visit.
PROJECTION = (
    _COMMON
    + """
uniform vec3 u_texels;
uniform float u_step;           // in texels
uniform float u_cutoff;         // a ray that meets no higher shade is not drawn
uniform vec4 u_clip_ends;       // clip z and w at the depths 0 and 1

void main() {
    if (!find_ray()) discard;
    vec3 origin = (u_to_result * vec4(front, 1.0)).xyz, along = (u_to_result * vec4(ray, 0.0)).xyz;
    vec2 inside = within_box(origin, along);
    float count = floor((inside.y - inside.x) * length(along * u_texels) / u_step + 0.5);
    if (count < 1.0) discard;
    float stride = (inside.y - inside.x) / count;
    vec3 first = origin + inside.x * along, advance = stride * along;

    float best = shade_at(first), best_at = 0.0, number = 0.0;
    vec3 now = span(0.0);
    float highest = now.z;
    // A bound is rounded up, so a span can add less than one of 255 shades once the best is within one of it.
    while (now.z > 0.0 && 255.0 * best <= now.z - 1.0) {
        vec2 range = clamp(ceil((now.xy / BOUNDED_SLICES - inside.x) / stride), 0.0, count);
        for (float i = range.x; i < range.y && 255.0 * best <= now.z - 1.0; i += 1.0) {
            float shade = shade_at(first + i * advance);
            if (shade > best) {
                best = shade;
                best_at = i;
            }
        }
        number += 1.0;
        now = span(number);
    }
    if (best <= u_cutoff) discard;
    // As napari does, look between the samples; but not in tiles that are all but black.
    // The end is no constant, or a software renderer would take these samples for every pixel.
    float end = best > 0.0 && highest > 4.0 ? 0.45 : -1.0;
    for (float i = -0.5; i < end; i += 0.1) best = max(best, shade_at(first + (best_at + i) * advance));
    vec2 clip = mix(u_clip_ends.xy, u_clip_ends.zw, inside.x + best_at * stride);
    gl_FragDepth = 0.5 * clip.x / clip.y + 0.5;
    gl_FragColor = colour_of(best);
}
"""
)

# The anatomy alone is the veil. It is soft and does not depend on λ, so it is drawn small, and kept.
_GLASS = (
    _COMMON
    + """
uniform vec3 u_shape;
uniform mat3 u_to_view;
uniform mat3 u_slope_to_view;
uniform float u_step;           // in texels
uniform float u_lighting;
uniform vec4 u_clip_depth;
uniform vec2 u_kept;            // between these clip depths
uniform sampler3D u_anatomy;
uniform sampler3D u_anatomy_spans;
uniform vec2 u_anatomy_span_scale;
uniform vec3 u_anatomy_size;    // in voxels
uniform vec3 u_anatomy_texel;
uniform vec2 u_anatomy_extinction;  // of edges, and of tissue
uniform vec3 u_anatomy_colour;
uniform sampler2D u_veil;

const float OPAQUE = 0.015;     // a ray ends when this little light is left
const vec3 KEY = vec3(-0.38, 0.48, -0.79);
const vec3 FILL = vec3(0.72, -0.36, -0.59);
const vec3 GLINT = vec3(-0.20, 0.25, -0.947);

vec4 light = vec4(0.0, 0.0, 0.0, 1.0);  // gathered so far, and the share that still gets through
vec2 veil = vec2(0.0, 1.0);             // the same of the anatomy alone, as a brightness
float ray_length;               // in the finest voxel's sides
vec2 inside;                    // the depths between which the ray is in the scan
vec2 cuts;                      // and those of the two clipping planes
vec2 kept;
vec2 glass;                     // the depths between which there is anatomy still to be drawn
float glass_length;             // at first

void bound_ray(float end) {
    ray_length = length(u_to_view * ray);
    inside = within_box((front + 0.5) / u_shape, ray / u_shape);
    inside.y = min(inside.y, end);
    cuts = (u_kept - dot(u_clip_depth, vec4(front, 1.0))) / nonzero(vec3(dot(u_clip_depth.xyz, ray))).x;
    kept = vec2(max(inside.x, min(cuts.x, cuts.y)), min(inside.y, max(cuts.x, cuts.y)));
#ifdef ANATOMY
    glass = 255.0 / SLICES * texture3D(u_anatomy_spans, vec3(0.0, pixel * u_anatomy_span_scale)).rg;
    glass = vec2(max(glass.x, kept.x), min(glass.y, kept.y));
    glass_length = max(glass.y - glass.x, 1e-6);
#endif
}

void add(vec3 colour, float alpha) {
    light = vec4(light.rgb + light.a * alpha * colour, light.a * (1.0 - alpha));
}

vec4 gathered() {
    return vec4(light.rgb, light.a > OPAQUE ? 1.0 - light.a : 1.0);
}

float depth_cue(float depth) {
    return 1.15 - 0.6 * depth;
}

float diffuse(vec3 normal) {
    return 0.2 + 0.72 * max(dot(normal, KEY), 0.0) + 0.24 * max(dot(normal, FILL), 0.0);
}

void add_glass_until(float depth) {
#ifdef EVEN_GLASS
    // While things move, the veil is taken to be spread evenly along the ray.
    vec4 whole = texture2D(u_veil, pixel);
    float end = clamp(depth, glass.x, max(glass.x, glass.y));
    float alpha = 1.0 - pow(max(1.0 - whole.a, 1e-4), (end - glass.x) / glass_length);
    float brightness = dot(whole.rgb, vec3(1.0)) / max(whole.a * dot(u_anatomy_colour, vec3(1.0)), 1e-4);
    add(brightness * u_anatomy_colour, alpha);
    veil = vec2(veil.x + veil.y * alpha * brightness, veil.y * (1.0 - alpha));
    glass.x = end;
#elif defined(ANATOMY)
    float stride = 2.9 * u_step * u_step / length(ray / u_anatomy_texel), end = min(depth, glass.y);
    vec3 origin = (front + 0.5) / u_anatomy_size, advance = ray / u_anatomy_size;
    vec3 scale = STEEPEST * 255.0 / 127.0 / u_anatomy_texel;
    float width = length(u_to_view * u_anatomy_texel) / sqrt(3.0);
    while (glass.x < end && light.a > OPAQUE) {
        float next = min((floor(glass.x / stride + 0.01) + 1.0) * stride, end);
        float middle = 0.5 * (glass.x + next);
        vec4 texel = texture3D(u_anatomy, origin + middle * advance);
        vec3 slope = u_slope_to_view * ((texel.xyz - 128.0 / 255.0) * scale);
        float steepness = length(slope) + 1e-9, firmness = min(steepness * width / FIRM, 1.0);
        vec3 normal = vec3(-slope.xy, -abs(slope.z)) / steepness;
        // Like glass, an edge is clear where it faces the eye. The faint ones of a texture would make a fog.
        float edge = steepness * firmness * firmness * (1.0 + 0.8 * normal.z);
        float tissue = clamp((texel.a - TISSUE.x) / (TISSUE.y - TISSUE.x), 0.0, 1.0);
        float optical = dot(u_anatomy_extinction, vec2(edge * step(LEAST, texel.a), tissue * tissue));
        // Where tissue is cut off, its inner slopes are not those of the surface that is seen.
        firmness *= min((middle - kept.x) / (4.0 * stride), 1.0);
        float brightness = mix(1.0, mix(0.7, diffuse(normal), firmness) * depth_cue(middle), u_lighting);
        float alpha = 1.0 - exp(-optical * (next - glass.x) * ray_length);
        add(brightness * u_anatomy_colour, alpha);
        veil = vec2(veil.x + veil.y * alpha * brightness, veil.y * (1.0 - alpha));
        glass.x = next;
    }
#endif
}
"""
)

VEIL = (
    "#define ANATOMY\n"
    + _GLASS
    + """
void main() {
    if (!find_ray()) discard;
    bound_ray(1.0);
    add_glass_until(1.0);
    gl_FragColor = gathered();
}
"""
)

SHOW_VEIL = (
    _PIXEL
    + """
uniform sampler2D u_veil;
uniform sampler2D u_met;        // the tiles that have been drawn in full
uniform vec3 u_span_scale;
void main() {
    if (!find_pixel() || texture2D(u_met, pixel * u_span_scale.yz).r > 0.5) discard;
    gl_FragColor = texture2D(u_veil, pixel);
}
"""
)

ENLARGE = (
    _PIXEL
    + """
uniform sampler2D u_picture;
void main() {
    if (!find_pixel()) discard;
    gl_FragColor = texture2D(u_picture, pixel);
    if (gl_FragColor.a == 0.0) discard;
}
"""
)

SLICE = (
    _PIXEL
    + """
uniform sampler2D u_picture;
uniform mat3 u_to_picture;      // from (pixel, 1)
void main() {
    if (!find_pixel()) discard;
    vec2 place = (u_to_picture * vec3(pixel, 1.0)).xy;
    if (any(lessThan(place, vec2(0.0))) || any(greaterThan(place, vec2(1.0)))) discard;
    gl_FragColor = vec4(texture2D(u_picture, place).rgb, 1.0);
}
"""
)

# Emission and absorption, front to back. `RayCaster.light` defines the names that switch its parts on.
LIT = (
    _GLASS
    + """
uniform vec3 u_texel;           // of the result, in voxels
uniform float u_opacity;
uniform vec4 u_starts_a;        // the curve's ramps
uniform vec4 u_starts_b;
uniform vec4 u_slopes_a;
uniform vec4 u_slopes_b;
uniform float u_onset;
uniform float u_spares_result;
uniform sampler3D u_hues;
uniform mat4 u_to_hues;
uniform sampler3D u_cover;
uniform sampler3D u_index;
uniform sampler2D u_palette;
uniform sampler3D u_scan;
uniform vec3 u_window;          // black, white and air in u_scan
uniform sampler2D u_geometry;   // the depth buffer
uniform vec4 u_from_buffer;

const float BATCH = 0.4;        // the optical depth that is gathered before it is lit as one
const float WALL = 0.8;         // how far a vessel's own wall gives way to a line or mesh inside it

float face = 9.0;               // the depth of the cut that is still to be drawn

vec3 lit(vec3 colour, vec3 normal, float firmness, float depth) {
    float glint = max(dot(normal, GLINT), 0.0);
    glint *= glint; glint *= glint; glint *= glint; glint *= glint; glint *= glint;
    vec3 shaded = mix(0.8 * colour, diffuse(normal) * colour + 0.3 * glint, firmness);
    return mix(colour, shaded * depth_cue(depth), u_lighting);
}

// The mean extinction between two shades, exactly: sampling it would draw rings.
float extinction(float from, float to) {
    float low = min(from, to), high = max(max(from, to), low + 0.002);
    vec4 a = max(high - u_starts_a, 0.0), b = max(high - u_starts_b, 0.0);
    vec4 c = max(low - u_starts_a, 0.0), d = max(low - u_starts_b, 0.0);
    float sum = dot(u_slopes_a, (a - c) * (a + c)) + dot(u_slopes_b, (b - d) * (b + d));
    return max(from, to) > u_onset ? max(0.5 * sum / (high - low), 0.0) : 0.0;
}

float result_at(vec3 voxel) {
#ifdef RESULT
    return shade_at((u_to_result * vec4(voxel, 1.0)).xyz);
#else
    return 0.0;
#endif
}

float cover_at(vec3 voxel) {
#ifdef SOLIDS
    return texture3D(u_cover, (voxel + 0.5) / u_shape).r;
#else
    return 0.0;
#endif
}

#ifdef RESULT
#define SAMPLE(i) vec2(shade_at(origin + i * advance), cover_at(front + i * stride * ray))
#else
#define SAMPLE(i) vec2(-1.0, cover_at(front + i * stride * ray))
#endif

float field_at(vec3 voxel) {
    return result_at(voxel) + cover_at(voxel);
}

// The colour of the structure whose skin is at a voxel.
vec3 structure_colour(vec3 voxel, vec3 inwards) {
    vec3 inner = voxel + inwards;
    vec3 colour = colour_of(result_at(inner)).rgb;
#ifdef HUES
    vec3 hue = texture3D(u_hues, (u_to_hues * vec4(inner, 1.0)).xyz).rgb;
    colour = hue / max(max(hue.r, hue.g), max(hue.b, 0.004));
#endif
#ifdef SOLIDS
    float index = texture3D(u_index, (voxel + 0.6 * inwards + 0.5) / u_shape).r;
    if (index == 0.0) index = texture3D(u_index, (voxel + 1.3 * inwards + 0.5) / u_shape).r;
    if (index == 0.0) index = texture3D(u_index, (voxel + 2.0 * inwards + 0.5) / u_shape).r;
    float share = smoothstep(0.05, 0.25, max(cover_at(voxel), cover_at(inner)));
    colour = mix(colour, texture2D(u_palette, vec2((255.0 * index + 0.5) / 256.0, 0.5)).rgb, share);
#endif
    return colour;
}

vec3 surface_colour(float depth) {
    vec3 voxel = front + depth * ray, reach = 0.7 * u_texel;
    // The corners of a tetrahedron and of its mirror image, whose width hides the voxels' steps.
    vec2 e = vec2(1.0, -1.0);
    vec3 slope = e.xxx * (field_at(voxel + reach * e.xxx) - field_at(voxel - reach * e.xxx))
               + e.xyy * (field_at(voxel + reach * e.xyy) - field_at(voxel - reach * e.xyy))
               + e.yxy * (field_at(voxel + reach * e.yxy) - field_at(voxel - reach * e.yxy))
               + e.yyx * (field_at(voxel + reach * e.yyx) - field_at(voxel - reach * e.yyx));
    float steepness = length(slope) + 1e-6;
    vec3 normal = -normalize(nonzero(u_slope_to_view * (slope / reach)));
    normal.z = -abs(normal.z);  // the far wall of something translucent is lit like its near one
    vec3 colour = structure_colour(voxel, u_texel * slope / steepness);
    return lit(colour, normal, smoothstep(0.0, 0.07, steepness), depth);
}

void add_scan_until(float depth) {
#ifdef FACE
    add_glass_until(min(depth, face));
    if (face <= depth) {
        vec3 voxel = front + face * ray;
        float value = texture3D(u_scan, (voxel + 0.5) / u_shape).r, shade = result_at(voxel);
        vec3 grey = vec3(clamp((value - u_window.x) / (u_window.y - u_window.x), 0.0, 1.0));
        float tint = u_opacity * (1.0 - exp(-3.0 * extinction(shade, shade)));
        tint = max(tint, step(WALL_COVER, cover_at(voxel)));
        add(mix(grey, structure_colour(voxel, vec3(0.0)), 0.7 * tint), max(step(u_window.z, value), tint));
        face = 9.0;
    }
#endif
    add_glass_until(depth);
}

void main() {
    if (!find_ray()) discard;
    float geometry = 9.0;
#ifdef GEOMETRY
    float z = texture2D(u_geometry, pixel).r - 0.5;
    if (z < 0.5) geometry = (u_from_buffer.x * z + u_from_buffer.y) / (u_from_buffer.z * z + u_from_buffer.w);
#endif
    bound_ray(geometry);
    if (inside.x >= inside.y) discard;
    vec2 range = u_spares_result > 0.0 ? inside : kept;
#ifdef FACE
    face = u_kept.y > 1.9 ? cuts.x : max(cuts.x, cuts.y);  // a slab stands in front of its far face
    if (face < inside.x || face > inside.y) face = 9.0;
#endif
    bool ends_early = face < 9.0 || geometry < 9.0;

    float stride = u_step / length(ray / u_texel), i = -1.0, last = -1.0, number = -1.0;
    vec3 origin = (u_to_result * vec4(front, 1.0)).xyz, advance = (u_to_result * vec4(stride * ray, 0.0)).xyz;
    vec2 earlier = vec2(0.0), now = vec2(0.0);  // the result's shade and the cover, at steps i - 1 and i
    vec4 before_wall = light;
    float wall_end = -9.0;
    while (light.a > OPAQUE || (geometry < 9.0 && i * stride < wall_end)) {
        // Find the next step that has something at either end.
        bool is_found = false;
        while (!is_found) {
            while (i < last && !is_found) {
                i += 1.0;
                earlier = now;
                now = SAMPLE(i);
                is_found = earlier.y >= 0.0 && any(greaterThan(max(earlier, now), vec2(u_onset, WALL_COVER)));
            }
            if (is_found) break;
            number += 1.0;
            vec3 next = span(number);
            if (next.z == 0.0) break;
            // A span's first sample only gives the second its earlier one.
            float before = floor(max(next.x / SLICES, range.x) / stride) - 1.0;
            if (before > i || number == 0.0) {
                i = before;
                now = vec2(-9.0);
            }
            last = ceil(min(next.y / SLICES, range.y) / stride);
        }
        if (!is_found) break;

        float optical = 0.0, moment = 0.0, start = (i - 1.0) * stride;
        while (true) {
            float from = max((i - 1.0) * stride, range.x), to = min(i * stride, range.y);
            float part = u_opacity * extinction(earlier.x, now.x);
            part += 40.0 * max(max(earlier.y, now.y) - WALL_COVER, 0.0);
            part *= max(to - from, 0.0) * ray_length;
            // The light comes from where the shade passes the onset, and from the front of a dense step.
            vec2 rise = (vec2(u_onset, WALL_COVER) - earlier) / max(now - earlier, 1e-9);
            float empty = clamp(min(rise.x, rise.y), 0.0, 1.0);
            moment += part * mix(from, to, empty + (1.0 - empty) / (2.0 + 0.5 * part));
            optical += part;
            if (part <= 0.0 || optical * light.a > BATCH || i >= last) break;
            i += 1.0;
            earlier = now;
            now = SAMPLE(i);
        }
        if (optical > 0.0) {
            float depth = moment / optical;
            add_scan_until(depth);
            if (start > wall_end) before_wall = light;
            wall_end = (i + 0.5) * stride;
            add(surface_colour(depth), 1.0 - exp(-optical));
        }
    }
    if (geometry < wall_end + stride) light = mix(light, before_wall, WALL);
    add_scan_until(ends_early ? inside.y : 0.0);
#ifdef ANATOMY
    if (!ends_early && light.a > OPAQUE) {  // the rest of the anatomy is what the veil has beyond that so far
        vec4 whole = texture2D(u_veil, pixel);
        float through = light.a / veil.y;
        light.rgb += through * max(whole.rgb - veil.x * u_anatomy_colour, 0.0);
        light.a = through * min(1.0 - whole.a, veil.y);
    }
#endif
    gl_FragColor = gathered();
}
"""
)
